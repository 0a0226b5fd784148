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
    modules: []  # TODO: what it imports, so that a missing one is found before the run
    packages: []  # TODO: those that our image lacks, as NAME==VERSION

stages:
  $name:
    settings:
      train.iterations: {value: 20000, source: assumed, smoke: 3, trial: 20, min: 1}  # TODO: the method's own values
      train.batch: {value: 4, source: assumed, smoke: 2, min: 1}  # of all ranks together
      train.ranks: {value: 1, source: assumed, min: 1}
    steps:
      - name: train-final
        repository: $name
        # TODO: the script and its flags. It runs in an empty folder; `links` can supply fixed paths.
        run: >-
          $train --data {data:root} --list {ids:train_aug} --labels {labels:by-name}
          --iterations {train.iterations} --batch {rank_batch}
        losses: both  # the step fails unless the script calls hfpl.hooks.add_on
        batch: "{train.batch}"
        ranks: "{train.ranks}"  # TODO: without torch.distributed, remove this and pass {train.batch} above
        schedule: {iterations: train.iterations}
        outputs:
          final: {kind: checkpoint, path: final.pth}  # TODO: where it saves; a * can stand for the time
      - name: predict
        repository: $name
        # TODO: likewise
        run: "{repo:$predict} --data {data:root} --list {ids:eval} --weights {input:final}"
        max_gpus: 1
        outputs:
          predictions: {kind: masks, path: masks, split: eval}  # <id>.png: class ids, at the photo's size
      - name: score-final
        score: {of: predictions, split: eval}

baselines:
  $name:
    title: $name
    pipelines:
      - {dataset: voc, backbone: default, lists: voc, stages: [losses.assumed, $name]}
