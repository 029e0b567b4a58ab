title: Copying
place: 8
text: |
  There are 3,000 training images of Fashion-MNIST, 2,000 held out and 500 samples. Fresh images are
  called copies in {{ groups[0](case="fresh") }} of the runs, blurry ones in
  {{ groups[0](case="blurry") }}, and ones that are shrunk towards the mean in
  {{ groups[0](case="shrunk") }}. For a table of so few categories that most fresh rows are in the
  training set, the rate is {{ groups[0](case="categories") }}.

  The copies below are training images with noise. At most 0.1 of the list should be false.

  | The samples | Power | Copies listed with their original | False share of the list |
  |---|---|---|---|
  | 10 copies among fresh images | {{ groups[1]("CopyingTest") }} | {{ groups[1]("found") }} | {{ groups[1]("false") }} |
  | 20 copies among noisy images | {{ groups[2]("CopyingTest") }} | {{ groups[2]("found") }} | {{ groups[2]("false") }} |
groups:
  - repeats: 200
    cases:
      - copied_clothes("fresh")
      - copied_clothes("blurry")
      - copied_clothes("shrunk")
      - few_categories(300)
    tests:
      CopyingTest(n_resamples=199): <= 0.05
  - repeats: 60
    cases: ['copied_clothes("fresh", 0.02)']
    tests:
      CopyingTest(): ">= 0.9"
      Copies("found", 10): null
      Copies("false", 10): null
  - repeats: 30
    cases: ['copied_clothes("noisy", 0.04)']
    tests:
      CopyingTest(): ">= 0.9"
      Copies("found", 20): null
      Copies("false", 20): null
