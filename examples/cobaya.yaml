# A Dirac fermion with a dark photon, sampled by Cobaya with CAMB. It needs no download:
#
#     cobaya-run examples/cobaya.yaml
#
# The CMB sees the dark sector through N_eff and helium only. Scattering, late annihilation, decays
# near recombination and neutrino spectra that are not thermal are all left out.

theory:
  rayscan.cobaya.Abundances:
    # Or `config: my-scan.toml`, with the name of one of its models here.
    model:
      species:
        - {spin: dirac}
        - {spin: vector, mass_ratio: 3}
  camb:
    requires: [nnu, YHe]

likelihood:
  # For the full Planck, ACT or SPT likelihoods, put them in place of acoustic_scale, change this to
  # `data: bbn`, and free omch2, tau, As and ns.
  rayscan.cobaya.Data:
    data: planck+bbn
  # A stand-in that needs CAMB: 100 θ* of Planck 2018 (arXiv:1807.06209). Here it only sets H0.
  acoustic_scale:
    external: "lambda _self: -0.5 * ((_self.provider.get_param('thetastar') - 1.04110) / 0.00031) ** 2"
    requires: [thetastar]

params:
  m_chi:
    prior: {min: 1, max: 30}
    ref: 15
    proposal: 1
    latex: m_\chi
  delta_n_nu:
    prior: {min: 0, max: 3}
    ref: 0.1
    proposal: 0.02
    latex: \Delta N_\nu
  ombh2:
    prior: {min: 0.021, max: 0.024}
    ref: 0.0223
    proposal: 0.0001
    latex: \Omega_b h^2
  H0:
    prior: {min: 55, max: 85}
    ref: 68
    proposal: 0.1
    latex: H_0
  omch2: 0.120
  # From rayscan
  nnu:
  YHe:
  y_p:
  d_h:
  # What CAMB used
  N_eff:
  yheused:

sampler:
  mcmc:
    Rminus1_stop: 0.05

output: chains/dirac
