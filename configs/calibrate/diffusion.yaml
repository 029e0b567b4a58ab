title: Denoisers
place: 9
text: |
  With the data's exact denoiser, the level is {{ rates.nulls }}, also when the data are a few points.
  Low noise alone cannot see the weights of modes:

  | Power, with 300 rows | All noise levels | σ = 0.1 alone |
  |---|---|---|
  | Two of eight far modes have four times their weight | {{ groups[1]("Test(n_", "mixture") }} | {{ groups[1]("sigmas", "mixture") }} |
  | The small ones among 64 variances are overstated by 10% | {{ groups[1]("Test(n_", "normal") }} | {{ groups[1]("sigmas", "normal") }} |
groups:
  - repeats: 300
    cases: [denoised_mixture(300), denoised_mixture(50), "denoised_mixture(300, width=0)", denoised_normal(100)]
    tests:
      DiffusionKSDTest(n_resamples=199): <= 0.05
  - repeats: 100
    cases: ["denoised_mixture(300, 4)", "denoised_normal(300, 1.1)"]
    tests:
      DiffusionKSDTest(n_resamples=399): [">= 0.53", null]
      DiffusionKSDTest(sigmas=[0.1], n_resamples=399): null
