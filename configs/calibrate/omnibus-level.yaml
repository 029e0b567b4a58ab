title: Type I error and findings of the default test
text: |
  The Type I error is {{ groups.independent }} on images, tables, heavy tails, ten rows, 2,000 columns and unequal
  sizes, and {{ groups.dependent }} on declared chains and clusters. A finding appears only when the test
  rejects, so these are also the rates of false findings.

  With many columns, and dependence in one sample alone, the guarantee for chains and clusters is loose.
  Against independent rows, 200 clusters of five with a correlation of 0.9 are rejected in
  {{ groups.wide(case="d=10)") }} of the runs with 10 columns, in {{ groups.wide(case="d=30)") }} with 30, and in
  {{ groups.wide(case="d=100)") }} with 100. One row of each cluster makes the test exact.

  When one of twelve independent columns is moved by 0.35 standard deviations, it is named first in
  {{ rates("Names") }} of the runs, and another column is named in {{ rates("Blames") }}.
groups:
  - name: independent
    repeats: 400
    cases:
      - clothes(100)
      - photographs(70)
      - gems(150)
      - awkward_table(140, 190)
      - cauchy(100, 3)
      - normals(200, d=1)
      - normals(25, d=2000)
      - normals(10)
      - normals(20, 600, d=5)
      - sorted_classes(150)
    tests:
      OmnibusTest(n_resamples=99): level
  - name: dependent
    repeats: 300
    cases:
      - independent(300, 2), autoregressive(1000, 0.9, d=2)
      - visits(60, 1, 10), visits(25, 2, 30)
      - visits(60, 5, 5), visits(40, 5, 5)
    tests:
      OmnibusTest(n_resamples=99): [<= 0.08, <= 0.08, level]
  - name: wide
    repeats: 200
    cases:
      - visits(200, 5, 5, d=10), independent(1000, d=10)
      - visits(200, 5, 5, d=30), independent(1000, d=30)
      - visits(200, 5, 5, d=100), independent(1000, d=100)
    tests:
      OmnibusTest(n_resamples=99): null
  - repeats: 100
    cases: [one_wrong_column()]
    tests:
      Names(5): ">= 0.9"
      Blames(5): <= 0.1
