title: The scorecard
place: -1
text: |
  **Which of two wrong models is worse?** In a *ladder*, both share a loud fault, and the second has more of another. The trained ladders differ in epochs, capacity, truncation, sampling steps or guidance. The table has the share of runs in which a score puts the pair in order, with 1,000 rows a side: the mean, and in brackets that on the worst ladder.

  | Ladders | `distance` | `frechet` | `kid` | `mmd2` |
  |---|---|---|---|---|
  | 15 with planted faults, 20 repeats each | {{ groups[0]("distance").mean }} ({{ groups[0]("distance").least }}) | {{ groups[0]("frechet").mean }} ({{ groups[0]("frechet").least }}) | {{ groups[0]("kid").mean }} ({{ groups[0]("kid").least }}) | {{ groups[0]("mmd2").mean }} ({{ groups[0]("mmd2").least }}) |
  | 10 of trained VAEs, flows and mixtures, 10 repeats each | {{ groups[1]("distance").mean }} ({{ groups[1]("distance").least }}) | {{ groups[1]("frechet").mean }} ({{ groups[1]("frechet").least }}) | {{ groups[1]("kid").mean }} ({{ groups[1]("kid").least }}) | {{ groups[1]("mmd2").mean }} ({{ groups[1]("mmd2").least }}) |

  Both groups were in sight while the weights in `distance` were chosen, though with other seeds. A leaderboard calls the worse model worse, with 95% confidence, in {{ groups[0]('Decides("better")').mean }} of the runs on the first group and in {{ groups[1]('Decides("better")').mean }} on the second. It calls it better in {{ groups[0]('Decides("worse")').mean }} and {{ groups[1]('Decides("worse")').mean }}.

  **Several faults at once.** Three to six were planted, one of them loud. A fault counts as reported if a finding has its aspect and column.

  | Rows | Faults that are reported | Reports with a finding that no fault explains |
  |---|---|---|
  | Images | {{ rates("Reported", "planted_images") }} | {{ rates("Unexplained", "planted_images") }} |
  | A table | {{ rates("Reported", "planted_table") }} | {{ rates("Unexplained", "planted_table") }} |
  | Embeddings | {{ rates("Reported", "planted_embeddings") }} | {{ rates("Unexplained", "planted_embeddings") }} |

  A random class of Fashion-MNIST that is dropped behind blur, noise or a VAE is found in {{ groups[3] }} of the runs, and with `labels` in {{ groups[4] }}. The misses are mostly shirts, coats and pullovers, which overlap in pixels.

  **Intervals.** The true value is what the same ruler gives on 8,000 fresh rows a side. For right, slightly wrong and very wrong models of diamonds, images and chains, from 200 rows up, the interval of `distance` holds it in {{ groups[5]("distance") }} of the runs, {{ groups[5]("distance").mean }} on average. Those of the sizes do in {{ groups[5]("sizes") }}.

  **The number of samples.** With 1,000 real diamonds and a slightly wrong model, the mean `distance` is {{ groups[6]("Distance()", ", 300,") }} at 300 samples, and {{ groups[6]("Distance()", "10_000") }} at 10,000. Its standard deviation at 300 is {{ groups[6]("Distance(2)", ", 300,").spread(groups[6]("Distance()", ", 300,")) }}.
groups:
  - repeats: 20
    cases:
      - ladder("blur")
      - ladder("fewer bags")
      - ladder("collapse")
      - ladder("double exposures")
      - ladder("mirrored")
      - ladder("faded")
      - ladder("deeper")
      - ladder("others' prices")
      - ladder("wider tables")
      - ladder("fewer large stones")
      - ladder("a thinner mode")
      - ladder("off the manifold")
      - ladder("between modes")
      - ladder("shorter memory")
      - ladder("calmer markets")
    tests: &scores
      Orders("distance"): ">= 0.7"
      Decides("better"): null
      Decides("worse"): "<= 0.01"
      Orders("frechet"): null
      Orders("kid"): null
      Orders("mmd2"): null
  - repeats: 10
    cases:
      - trained_ladder("epochs of a VAE of clothes")
      - trained_ladder("epochs of a VAE of digits")
      - trained_ladder("latents of a VAE of clothes")
      - trained_ladder("truncation of a VAE of clothes")
      - trained_ladder("truncation of a VAE of digits")
      - trained_ladder("epochs of a flow")
      - trained_ladder("width of a flow")
      - trained_ladder("sampling steps of a flow")
      - trained_ladder("guidance of a flow")
      - trained_ladder("components of a mixture")
    tests: *scores
  - repeats: 40
    cases: [planted_images(), planted_table(), planted_embeddings()]
    tests:
      Reported(): null
      Unexplained(): "<= 0.1"
  - repeats: 30
    cases: [dropped_class("blur"), dropped_class("noise"), dropped_class("vae")]
    tests:
      Reported(): null
  - repeats: 30
    cases:
      - dropped_class("blur", with_labels=True)
      - dropped_class("noise", with_labels=True)
      - dropped_class("vae", with_labels=True)
    tests:
      Reported(): null
  - repeats: 40
    cases:
      - with_truth("gems", 200, 0)
      - with_truth("gems", 200, 0.15)
      - with_truth("gems", 200, 1)
      - with_truth("clothes", 200, 0)
      - with_truth("clothes", 200, 0.15)
      - with_truth("clothes", 200, 1)
      - with_truth("chains", 2000, 0)
      - with_truth("chains", 2000, 0.15)
      - with_truth("chains", 2000, 1)
    tests:
      Covers("distance"): ">= 0.92"
      Covers("sizes"): null
  - repeats: 100
    cases:
      - sized("gems", 1000, 300, 0.15)
      - sized("gems", 1000, 10_000, 0.15)
    tests:
      Distance(): null
      Distance(2): null
