title: The default test on published studies
place: 2
text: |
  These are the two-sample studies of Santoro, Waghmare and Panaretos (2025), of Biggs, Schrab and Gretton (2023), and of Liu et al. (2020), written from their descriptions. Beside our power, from 200 repeats, is the best that any method has in the paper; a best of many is a little flattered by chance. All were in sight while the views were designed.

  | Study | The default test | The best published |
  |---|---|---|
  | Two of 1,000 normal columns moved | {{ rates(case='sparse_location("Normal", 2)') }} | 0.47 |
  | Four of 1,000 Laplace columns moved | {{ rates(case='sparse_location("Laplace", 4)') }} | 0.51 |
  | Five of 1,500 columns equal | {{ rates(case='five_equal_columns()') }} | 0.94 |
  | 30 of 1,000 columns narrower | {{ rates(case='thin_cube()') }} | 0.61 |
  | A sphere 1.5% larger | {{ rates(case='concentric_spheres()') }} | 0.91 |
  | Autocorrelation 0.6 in place of 0.5 | {{ rates(case='decaying_correlation()') }} | 0.95 |
  | All correlations 0.525 in place of 0.5 | {{ rates(case='equal_correlation()') }} | 0.93 |
  | One of four modes narrower | {{ rates(case='one_mode_scaled(500, 0.7)') }} | 0.51 |
  | One of four modes wider | {{ rates(case='one_mode_scaled(1500, 1.3)') }} | 0.67 |
  | Bumps on a line | {{ rates(case='bumps(1, 0.3)') }} | 0.60 |
  | Bumps on a square | {{ rates(case='bumps(2, 0.6)') }} | 0.48 |
  | Nine blobs | {{ rates(case='published_blobs()') }} | 0.75 |
  | Two tilted modes | {{ rates(case='two_tilted_modes(2000)') }} | 0.67 |
groups:
  - repeats: 200
    cases:
      - sparse_location("Normal", 2)
      - sparse_location("Laplace", 4)
      - five_equal_columns()
      - thin_cube()
      - concentric_spheres()
      - decaying_correlation()
      - equal_correlation()
      - one_mode_scaled(500, 0.7)
      - one_mode_scaled(1500, 1.3)
      - bumps(1, 0.3)
      - bumps(2, 0.6)
      - published_blobs()
      - two_tilted_modes(2000)
    tests:
      # No more than 0.1 behind the best published.
      OmnibusTest(n_resamples=999): [">= 0.37", ">= 0.41", ">= 0.835", ">= 0.51", ">= 0.805", ">= 0.855", ">= 0.825", ">= 0.41", ">= 0.565", ">= 0.505", ">= 0.385", ">= 0.65", ">= 0.57"]
