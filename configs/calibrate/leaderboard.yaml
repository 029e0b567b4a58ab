title: The leaderboard
place: 0
text: |
  How often a leaderboard tells two models apart is [above](#the-scorecard). Here the models have a shifted column and a broken relation, in diamonds, or blur and fading, in images. Each has 500 samples.

  | The field | Measured | Should be |
  |---|---|---|
  | 2 equally wrong models: one is called worse | {{ rates("CallsAny", "* 2)") }} | 0.05 at most |
  | 10 | {{ rates("CallsAny", "* 10)") }} | 0.05 at most |
  | 50 | {{ rates("CallsAny", "* 50)") }} | 0.05 at most |
  | Two sets of 3 or 5 `Runs` of one recipe are called apart | {{ rates("CallsAny", "recipes") }} | 0.05 at most |
  | A mixed field of 8: all true ranks lie in their ranges | {{ rates("HoldsRanks") }} | 0.95 at least |

  On normal rows of 16 and 64 columns, the interval of each standard metric holds its mean at that sample size in {{ rates("CoversMetric") }} of the runs. That of `frechet_infinity` holds the closed form in {{ rates("frechet_infinity") }}.
groups:
  - repeats: 200
    cases:
      - field("gems", 500, [0.5] * 2)
      - field("clothes", 500, [0.5] * 2)
    tests: &worse
      CallsAnyWorse(): "<= 0.07"
  - repeats: 100
    cases:
      - field("gems", 500, [0.5] * 10)
      - recipes("gems", 500, 3)
      - recipes("gems", 500, 5)
    tests: *worse
  - repeats: 60
    cases:
      - field("clothes", 500, [0.5] * 10)
      - field("gems", 500, [0.5] * 50)
    tests: *worse
  - repeats: 100
    cases:
      - field("gems", 500, [0, 0, 0.1, 0.15, 0.3, 0.3, 0.35, 1])
    tests:
      HoldsRanks(): ">= 0.93"
  - repeats: 100
    cases:
      - gaussians(500, 16, 0, 1)
      - gaussians(500, 16, 0.2, 0.9)
      - gaussians(500, 64, 0.1, 1.05)
    tests:
      CoversMetric("frechet"): ">= 0.9"
      CoversMetric("kid"): ">= 0.9"
      CoversMetric("cmmd"): ">= 0.9"
      CoversMetric("kad"): ">= 0.9"
      CoversMetric("precision"): ">= 0.9"
      CoversMetric("recall"): ">= 0.9"
      CoversMetric("density"): ">= 0.9"
      CoversMetric("coverage"): ">= 0.9"
      CoversMetric("frechet_infinity"): ">= 0.9"
