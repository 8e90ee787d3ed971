import json

import bayeslong as bl
from tests import interface


def test_the_api_reference_lists_every_public_name():
    assert sorted(interface.documented()) == sorted(bl.__all__)


def test_no_released_name_or_argument_has_gone_and_none_has_come_unrecorded():
    record = json.loads(interface.RECORD.read_text())
    present = {name: sorted(words) for name, words in interface.present().items()}
    assert present == {name: sorted(words.split()) for name, words in record.items()}
