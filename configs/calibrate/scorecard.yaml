title: The scorecard
text: |
  ### Ladders

  Does a score know which of two wrong models is worse? In a *ladder*, both models share a large fault, and the second has more of another. In the trained ladders they differ in epochs, capacity, truncation, sampling steps or guidance. The table has the share of runs in which a score puts the pair in order, with 1,000 rows in each sample: the mean, and in brackets that on the worst ladder. `frechet` is FID's formula, and all scores see the same rows, without a pretrained network.

  | Ladders | `distance` | `frechet` | `kid` | `mmd2` |
  |---|---|---|---|---|
  {% for what, group in [("with planted faults", groups.planted), ("of trained VAEs, flows and mixtures", groups.trained)] -%}
  | {{ group.cases | length }} {{ what }}, {{ group.repeats }} repeats each |{% for score in ["distance", "frechet", "kid", "mmd2"] %} {{ group(score).mean }} ({{ group(score).least }}) |{% endfor %}
  {% endfor %}
  The weights in `distance` were chosen on both groups, though with other seeds. A leaderboard calls the worse model worse, with 95% confidence, in {{ groups.planted('Decides("better")').mean }} of the runs on the planted ladders and in {{ groups.trained('Decides("better")').mean }} on the trained ones. It calls it better in {{ groups.planted('Decides("worse")').mean }} and {{ groups.trained('Decides("worse")').mean }}.

  The distance hardly depends on the number of samples. With 1,000 real diamonds and a slightly wrong model, its mean is {{ groups.sample_size("Distance()", ", 300,") }} at 300 samples, and {{ groups.sample_size("Distance()", "10_000") }} at 10,000. Its standard deviation at 300 is {{ groups.sample_size("Distance(2)", ", 300,").spread(groups.sample_size("Distance()", ", 300,")) }}.

  ### Hidden faults

  Does a large fault hide the smaller ones? Each model has three to six planted faults, one of them large. A fault counts as reported if a finding has its aspect and column. There are {{ groups.several.repeats }} repeats.

  | Rows | Faults that are reported | Reports with a finding that no fault explains |
  |---|---|---|
  {% for what, case in [("Images", "planted_images"), ("A table", "planted_table"), ("Embeddings", "planted_embeddings")] -%}
  | {{ what }} | {{ groups.several("Reported", case) }} | {{ groups.several("Unexplained", case) }} |
  {% endfor %}
  Next, a random class of Fashion-MNIST is dropped, in {{ groups.dropped.repeats }} repeats. The misses are mostly shirts, coats and pullovers, which overlap in pixels.

  | The samples are also | The drop is found | With `labels` |
  |---|---|---|
  {% for what, case in [("blurred", "blur"), ("noisy", "noise"), ("a VAE's", "vae")] -%}
  | {{ what }} | {{ groups.dropped(case=case) }} | {{ groups.dropped_with_labels(case=case) }} |
  {% endfor %}
  ### Coverage of intervals

  A 95% interval should hold the true value in 0.95 of the runs. The table has the range over the cases, which chance widens: a coverage from 40 repeats has a standard error of about 0.035.

  | The interval of | Cases | Repeats | Coverage | Mean |
  |---|---|---|---|---|
  {% set metrics = studies.leaderboard.rates -%}
  {% for what, cases, own in [
    ("`distance`", "right, slightly wrong and very wrong models of diamonds, images and chains, from 200 rows up", groups.intervals("distance")),
    ("an aspect's size", "the same", groups.intervals("sizes")),
    ("`distance` and sizes, on a table", "a right model of rare categories, missing values and a spike; with 200 to 4,000 rows in either sample", groups.surveys("Covers")),
    ("a size, for a density", "normal, Student, Laplace and gamma models, a mixture and binary rows, right or far off", studies.densities.groups.sizes),
    ("the loss", "normal models", studies.densities.groups.loss),
    ("a posterior's width", "one parameter is too narrow", studies.draws.groups.narrow("SizeCovers")),
    ("a standard metric", "normal rows of 16 and 64 columns", metrics("CoversMetric")),
    ("`frechet_infinity` alone", "the same", metrics("frechet_infinity")),
    ("all ranks of a leaderboard at once", "eight models of diamonds", metrics("HoldsRanks")),
  ] -%}
  | {{ what }} | {{ cases }} | {{ own.repeats }} | {{ own }} | {{ own.mean }} |
  {% endfor %}
  The true distance and sizes are what the same fitted features give on 8,000 fresh rows in each sample, or zero for a right model. The true value of a standard metric is its mean at that sample size, and that of `frechet_infinity` the closed form. The [bounds](#bounds) on MMD, KSD and the total variation are below.
groups:
  - name: planted
    repeats: 20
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
  - name: trained
    repeats: 10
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
  - name: several
    repeats: 40
    cases: [planted_images(), planted_table(), planted_embeddings()]
    tests:
      Reported(): null
      Unexplained(): "<= 0.1"
  - name: dropped
    repeats: 30
    cases: [dropped_class("blur"), dropped_class("noise"), dropped_class("vae")]
    tests:
      Reported(): null
  - name: dropped_with_labels
    repeats: 30
    cases:
      - dropped_class("blur", with_labels=True)
      - dropped_class("noise", with_labels=True)
      - dropped_class("vae", with_labels=True)
    tests:
      Reported(): null
  - name: intervals
    repeats: 40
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
  - name: surveys
    repeats: 100
    cases: ["survey(4000, 200)", "survey(1000, 1000)", "survey(200, 4000)"]
    tests:
      Covers("distance"): ">= 0.92"
      Covers("sizes"): null
  - name: sample_size
    repeats: 100
    cases:
      - sized("gems", 1000, 300, 0.15)
      - sized("gems", 1000, 10_000, 0.15)
    tests:
      Distance(): null
      Distance(2): null
