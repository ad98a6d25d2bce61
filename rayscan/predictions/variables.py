"""The names, units and meanings of the parameters and the predictions."""


def described(long_name: str, units: str = "1") -> dict[str, str]:
    """The attributes of a variable."""
    return {"long_name": long_name, "units": units}


PARAMETERS = {
    "m_chi": described("dark matter mass", "MeV"),
    "delta_n_nu": described("dark radiation, in neutrino flavours"),
    "omega_b_h2": described("baryon density Ω_b h²"),
}

# All but N_eff depend on the baryon density.
PREDICTIONS = {
    "n_eff": described("effective number of neutrinos"),
    "y_p": described("helium-4 nucleon fraction Y_P"),
    "d_h": described("D/H"),
    "he3_h": described("³He/H, with tritium"),
    "li7_h": described("⁷Li/H, with beryllium-7"),
    "sigma_y_p": described("theory error of Y_P"),
    "sigma_d_h": described("theory error of D/H"),
    "cov_y_p_d_h": described("theory covariance of Y_P and D/H"),
}
