title: Bounds
text: |
  **The interval on MMD or KSD.** Each end should miss the true distance at most 0.05 of the time. On
  normal data of 1 to 784 columns, an RBM, digits and a chain, the lower end misses in
  {{ rates("lower") }} of the runs, and the upper end in {{ rates("upper") }}. The upper end lies
  nearer to the truth than that of the paper's bootstrap:

  | Mean excess over the true MMD | Spectral, as in a report | Bootstrap |
  |---|---|---|
  | One column, a right model | {{ groups.excess("spectral", "200, 1, 0)") }} | {{ groups.excess("bootstrap", "200, 1, 0)") }} |
  | One column, moved by 0.5 | {{ groups.excess("spectral", "1, 0.5)") }} | {{ groups.excess("bootstrap", "1, 0.5)") }} |
  | 50 columns, a right model | {{ groups.excess("spectral", "50, 0)") }} | {{ groups.excess("bootstrap", "50, 0)") }} |
  | 50 columns, moved by 2 in all | {{ groups.excess("spectral", "50, 2)") }} | {{ groups.excess("bootstrap", "50, 2)") }} |
  | Digits, with a wrong class in a quarter of the rows | {{ groups.excess("spectral", "digits") }} | {{ groups.excess("bootstrap", "digits") }} |

  **A report's `mmd2` on large samples** comes from [groups](scale.md#large-samples). For a right
  model of normal rows, with 400 or 10,000 real rows and 21,000 samples, its interval lies above zero
  in {{ groups.large("ExcludesZero") }} of the runs.

  **A report's `mmd2` on tables.** For a right model, its interval lies above zero in
  {{ rates("ExcludesZero", "categories") }} of the runs with 50 to 2,000 categories in a column, and in
  {{ rates("ExcludesZero", "columns") }} with 30 to 200 rows of 100 to 500 columns. When the samples lack
  a flag that 3% or 10% of the real rows have, 50 to 500 rows are called equivalent at the true
  distance in {{ rates("Equivalent") }}.

  **The lower bound on the total variation,** with 1,000 rows in each sample:

  | The model | True value | Mean bound | Bound too high |
  |---|---|---|---|
  | is right | 0 | {{ rates("TotalVariation()", "1000, 0)") }} | {{ rates("TotalVariationErrs", "1000, 0)") }} |
  | is moved by half a standard deviation | {{ "%.2f" % erf(0.5 / 8**0.5) }} | {{ rates("TotalVariation()", "1000, 0.5)") }} | {{ rates("TotalVariationErrs", "1000, 0.5)") }} |
  | is moved by one | {{ "%.2f" % erf(1 / 8**0.5) }} | {{ rates("TotalVariation()", "(1000)") }} | {{ rates("TotalVariationErrs", "(1000)") }} |
  | has a tenth of its samples far away | 0.10 | {{ rates("TotalVariation()", "far_share") }} | {{ rates("TotalVariationErrs", "far_share") }} |
groups:
  - name: misses
    repeats: 400
    cases:
      - known_shift(100, 100, 1, 0)
      - known_shift(100, 100, 1, 0.5)
      - known_shift(100, 100, 1, 2)
      - known_shift(100, 600, 5, 1)
      - known_shift(200, 200, 50, 0)
      - known_shift(200, 200, 50, 2)
      - known_shift(300, 100, 784, 0)
      - known_shift(100, 100, 784, 8)
      - known_rbm(200, 0)
      - known_rbm(200, 0.12)
      - known_digits(100, 0)
      - known_digits(100, 0.25)
      - known_digits(300, 0.6)
      - known_chain(1000, 0.9, 0.5)
    tests:
      BoundErrs("lower"): null
      BoundErrs("upper"): null
  - name: excess
    repeats: 100
    cases:
      - known_shift(200, 200, 1, 0)
      - known_shift(200, 200, 1, 0.5)
      - known_shift(200, 200, 50, 0)
      - known_shift(200, 200, 50, 2)
      - known_digits(300, 0.25)
    tests:
      Excess("spectral"): null
      Excess("bootstrap"): null
  - repeats: 100
    cases: ["unit_shift(1000, 0)", "unit_shift(1000, 0.5)", unit_shift(1000), "far_share(1000, 0.1)"]
    tests:
      TotalVariation(): null
      TotalVariationErrs(): null
  - repeats: 200
    cases:
      - many_categories(500, 200)
      - many_categories(60, 50)
      - many_categories(1000, 2000)
      - many_columns(30, 300)
      - many_columns(200, 500)
      - many_columns(50, 100, skewed=True)
    tests:
      ExcludesZero(): <= 0.05
  - name: large
    repeats: 200
    cases: ["known_shift(400, 21000, 2, 0)[:2]", "known_shift(10000, 21000, 2, 0)[:2]"]
    tests:
      ExcludesZero(): <= 0.05
  - repeats: 200
    cases: ["lost_flag(50, 0.03)", "lost_flag(50, 0.1)", "lost_flag(200, 0.03)", "lost_flag(500, 0.03)"]
    tests:
      Equivalent(): <= 0.05
