# yaml-language-server: $schema=manifest.schema.json
# Check each line marked TODO. hfpl-patch's docs/losses.md goes through them.
version: 1

repositories:
  $name:
    url: $url
    commit: "$commit"
    licence: $licence
    patches: []  # `hfpl-patch refresh $name` fills this
    requires: {}  # file -> names that `check` must find in it

stages:
  $name-cams:
    settings:
      cam.epochs: {value: 5, source: assumed, smoke: 1, min: 1}  # TODO: the method's own values
      cam.batch: {value: 16, source: assumed, smoke: 2, min: 1}
    steps:
      - name: train-cam
        repository: $name
        # TODO: the script and its flags. It runs in an empty folder; `links` can supply fixed paths.
        run: >-
          $train --images {data:images} --list {ids:train_aug} --labels {labels:by-name}
          --epochs {cam.epochs} --batch {cam.batch}
        losses: both  # the step fails unless the script calls hfpl.hooks.add_on
        batch: "{cam.batch}"
        outputs:
          classifier: {kind: checkpoint, path: classifier.pth}  # TODO: where it saves
      - name: make-cams
        repository: $name
        # TODO: likewise
        run: >-
          {repo:$infer} --images {data:images} --list {ids:train_aug} --labels {labels:by-name}
          --weights {input:classifier}
        outputs:
          cams: {kind: cams, path: cams}  # <id>.npy: a dict from class, counted from 0, to a map in 0..1 at image size
      - name: score-cams
        score: {of: cams, split: train, thresholds: [0.05, 0.6, 0.01]}

baselines:
  $name:
    title: $name
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        disk_gb: 30
        # All but the second are bundled: the losses' settings, IRN's pseudo-labels, and the final network.
        stages: [losses, $name-cams, irn, deeplab-v1-res38]
        settings:  # IRN's own thresholds. The stage's are for Spatial-BCE, and change with the losses.
          irn.foreground: {value: 0.3, source: assumed, max: 1}
          irn.background: {value: 0.05, source: assumed, max: 1}
          irn.threshold: {value: 0.25, source: assumed, max: 1}
