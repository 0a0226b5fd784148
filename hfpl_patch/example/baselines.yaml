# The demo's baseline. `demo` makes source/ a git repository, and writes its URL and commit in here.
version: 1

repositories:
  example:
    url: SOURCE_URL
    commit: "SOURCE_COMMIT"
    licence: MIT
    patches: [losses.patch]

lists:
  own:  # without a repository, the lists lie in the dataset and the labels come from its masks
    splits:
      train_aug: ImageSets/Segmentation/trainval.txt
      train: ImageSets/Segmentation/trainval.txt
      val: ImageSets/Segmentation/val.txt

stages:
  example:
    settings:
      backbone: {value: none, source: assumed, choices: [none, efficientnet]}
      size: {value: 64, source: assumed, min: 32}
      epochs: {value: 30, source: assumed, min: 1}
      batch: {value: 16, source: assumed, min: 2}
      lr: {value: 0.01, source: assumed}
      optimizer: {value: adamw, source: assumed, choices: [adamw, sgd]}
      warm_up: {value: 0, source: assumed}  # epochs before the losses join
      lambda: {value: 0.2, source: paper, max: 1}
      fsl_scale: {value: 0.1, source: paper}
      sigma: {value: 2.0, source: assumed, min: 0.1}
      upsample: {value: 1, source: assumed, min: 1}
      recipe: {value: authors, source: assumed, choices: [authors, paper]}
    steps:
      - name: prepare
        repository: example
        run: "{repo:prepare.py} --images {data:images} --ids {ids:train_aug} --size {size} --backbone {backbone}"
        outputs:
          prepared: {kind: file, path: prepared.pth}
      - name: train-cam
        repository: example
        run: >-
          {repo:train.py} --prepared {input:prepared} --labels {labels:by-name}
          --epochs {epochs} --batch {batch} --lr {lr} --optimizer {optimizer}
        losses: both
        hooks: {warm_up: "{warm_up}"}
        batch: "{batch}"
        outputs:
          final: {kind: checkpoint, path: classifier.pth}
      - name: make-cams
        repository: example
        run: "{repo:infer.py} --prepared {input:prepared} --labels {labels:by-name} --weights {input:final}"
        outputs:
          cams: {kind: cams, path: cams}
      - name: score-cams
        score: {of: cams, split: train, thresholds: [0.0, 0.95, 0.05]}

baselines:
  example:
    title: Example
    pipelines:
      - dataset: voc
        backbone: shapes
        lists: own
        stages: [example]
        class_names: [background, red mark, green mark, blue mark]
      - dataset: voc
        backbone: efficientnet
        lists: own
        stages: [example]
        settings:
          backbone: {value: efficientnet, source: assumed}
          size: {value: 224, source: assumed, min: 32}
          epochs: {value: 10, source: assumed, min: 1}
          optimizer: {value: sgd, source: assumed, choices: [adamw, sgd]}
          lr: {value: 1.0, source: assumed}
          warm_up: {value: 3, source: assumed}
          fsl_scale: {value: 1.0, source: paper}
          sigma: {value: 3.0, source: assumed, min: 0.1}
          upsample: {value: 2, source: assumed, min: 1}

tables:
  example:
    title: The example, without and with both losses
    seeds: 1
    rows: [{baseline: example, losses: [none, both]}]
