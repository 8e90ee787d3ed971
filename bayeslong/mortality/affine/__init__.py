"""The affine jump-diffusion model of Bravo and Nunes (2021): its fits and its parameters."""
