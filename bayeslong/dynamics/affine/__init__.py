"""The affine jump-diffusion of a cohort's force of mortality (Bravo and Nunes, 2021)."""
