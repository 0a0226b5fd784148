# Every repository, pin, step and setting. docs/manifest.md explains the keys.
version: 1

repositories:
  seam:
    url: https://github.com/YudeWang/SEAM
    commit: 3212261b9d008581576b8b5429e32413d892c10b
    licence: MIT
    patches: [losses.patch, crf-alphas.patch, more-classes.patch]
    modules: [torchvision, pandas, pydensecrf, scipy, skimage, tensorboardX]
  semantic-segmentation-codebase:
    url: https://github.com/YudeWang/semantic-segmentation-codebase
    commit: a40f6c6b08710ee1799832c97331cf967e1c5cdb
    licence: MIT
    patches: [configure.patch, more-classes.patch]
    python_path: [lib]
    modules: [torchvision, pandas, pydensecrf, skimage, tensorboardX, tqdm]
  sipe:
    url: https://github.com/chenqi1126/SIPE
    commit: e0c6a3bc578a6bade2cf85fe34a1793dce71170d
    licence: MIT
  deeplab-pytorch:
    url: https://github.com/kazuto1011/deeplab-pytorch
    commit: 4219467fa5de07985f834f1bd8c04c186dc8f6d8
    licence: MIT
    exclude: [docs/datasets/]
  pmm:
    url: https://github.com/Eli-YiLi/PMM
    commit: 134ad33fb42be51f10e9708336bb9bfeefd671e0
    licence: MIT
  wsss-mmseg:
    url: https://github.com/Eli-YiLi/WSSS_MMSeg
    commit: 2cbb54e6bafffb02c65327effe267cfac0ac5a92
    licence: Apache-2.0
  mctformer:
    url: https://github.com/xulianuwa/MCTformer
    commit: 96065977f38ec07cff3dea7295555d5141502c2d  # not HEAD, which no longer has the V2 model
    licence: none
  spatial-bce:
    url: https://github.com/allenwu97/Spatial-BCE
    commit: e3e8e55931710ab6eb3d483bbc25e3a9890aca07
    licence: none
    exclude: [datasets/train_coco_80_aug.txt]
    optional: [datasets/voc12_init.npy]
  irn:
    url: https://github.com/jiwoon-ahn/irn
    commit: a2ece0034d0a5a9635e4e131cd4fa6e2a779d316
    licence: MIT

lists:
  voc:
    repository: seam
    splits: {train_aug: voc12/train_aug.txt, train: voc12/train.txt, val: voc12/val.txt}
    labels: voc12/cls_labels.npy

weights:
  resnet38:
    file: ilsvrc-cls_rna-a1_cls1000_ep-0001.params
    about: the ImageNet ResNet-38 in MXNet's format
    source: https://drive.google.com/open?id=1jWsV5Yev-PwKgvvtUM3GnY0ogb50-qKa
    repository: semantic-segmentation-codebase
    network: net.backbone.resnet38d:resnet38
    reader: net.backbone.resnet38d:convert_mxnet_to_torch

stages:
  losses:
    settings:
      lambda:
        value: 0.2
        source: paper
        max: 1
        cases: [{when: {posterior: [multinomial]}, value: 0.6, source: paper}]
      samples: {value: 10, source: paper, min: 1}
      mu: {value: 2.5, source: paper, min: -20, max: 20}
      sigma: {value: 5.0, source: paper, min: 0.1}
      isl_scale: {value: 1.0, source: paper}
      fsl_scale: {value: 1.0, source: paper}
      upsample: {value: 1, source: paper, min: 1}
      recipe: {value: authors, source: assumed, choices: [authors, paper]}
      gating: {value: max, source: paper, choices: [max, sigmoid, raw]}
      posterior: {value: binomial, source: paper, choices: [binomial, multinomial]}

  seam:
    settings:
      recipe: {value: authors, source: authors-code, choices: [authors, paper]}
      cam.epochs: {value: 8, source: upstream, smoke: 2, min: 1}
      cam.batch: {value: 8, source: upstream, smoke: 2, min: 1}
      cam.crop: {value: 448, source: upstream, smoke: 64, min: 64}
      cam.lr: {value: 0.01, source: upstream, smoke: 0.001}
      crf.low_alpha:
        value: 4
        source: upstream
        cases:
          - {when: {losses: [fsl]}, value: 4, source: assumed}
          - {when: {losses: [isl, both]}, value: 1, source: paper}
          - {when: {losses: [isl, fsl, both], posterior: [multinomial]}, value: 2, source: paper}
      crf.high_alpha:
        value: 24
        source: paper
        cases: [{when: {losses: [isl, fsl, both], posterior: [multinomial]}, value: 4, source: paper}]
      affinity.epochs: {value: 8, source: upstream, smoke: 1, min: 1}
      affinity.batch: {value: 8, source: upstream, smoke: 2, min: 1}
      affinity.crop: {value: 448, source: upstream, smoke: 88, min: 88}
      workers: {value: 8, source: upstream, smoke: 1, min: 1}
    steps:
      - name: train-cam
        repository: seam
        run: >-
          {repo:train_SEAM.py} --weights {weights:resnet38} --voc12_root {data:root}
          --train_list {pairs:train_aug} --session_name classifier --max_epoches {cam.epochs}
          --batch_size {cam.batch} --crop_size {cam.crop} --lr {cam.lr} --num_workers {workers}
        links: &seam-labels {voc12/cls_labels.npy: "{labels:by-name}"}
        losses: both
        hooks:
          classes: "{classes}"
          add_on: &add-on
            isl_weight: "{lambda}"
            isl_scale: "{isl_scale}"
            num_samples: "{samples}"
            fsl_scale: "{fsl_scale}"
            mu: "{mu}"
            sigma: "{sigma}"
            upsample: "{upsample}"
            recipe: "{recipe}"
            gating: "{gating}"
            posterior: "{posterior}"
        batch: "{cam.batch}"
        outputs:
          classifier: {kind: checkpoint, path: classifier.pth}
      - name: make-cams
        repository: seam
        run: >-
          {repo:infer_SEAM.py} --weights {input:classifier} --voc12_root {data:root}
          --infer_list {pairs:train_aug} --out_cam cams --out_crf crf --num_workers {workers}
        links: *seam-labels
        hooks: {classes: "{classes}", crf_alphas: ["{crf.low_alpha}", "{crf.high_alpha}"]}
        outputs:
          cams: {kind: cams, path: cams}
          crf-low: {kind: scores, path: "crf_{crf.low_alpha}.0"}
          crf-high: {kind: scores, path: "crf_{crf.high_alpha}.0"}
      - &score-cams
        name: score-cams
        score: {of: cams, split: train, thresholds: [0.0, 0.59, 0.01]}
      - name: train-affinity
        repository: seam
        run: >-
          {repo:train_aff.py} --weights {weights:resnet38} --voc12_root {data:root}
          --train_list {pairs:train_aug} --la_crf_dir {input:crf-low} --ha_crf_dir {input:crf-high}
          --session_name affinity --max_epoches {affinity.epochs} --batch_size {affinity.batch}
          --crop_size {affinity.crop} --num_workers {workers}
        batch: "{affinity.batch}"
        outputs:
          affinity: {kind: checkpoint, path: affinity.pth}
      - name: make-pseudo-labels
        repository: seam
        run: >-
          {repo:infer_aff.py} --weights {input:affinity} --voc12_root {data:root}
          --infer_list {pairs:train_aug} --cam_dir {input:cams} --out_rw pseudo-labels --num_workers {workers}
        hooks: {classes: "{classes}"}
        max_gpus: 1
        outputs:
          pseudo-labels: {kind: masks, path: pseudo-labels}
      - &score-pseudo-labels
        name: score-pseudo-labels
        score: {of: pseudo-labels, split: train}

  # One GPU, as in the authors' code: batch norm is live and not synchronised, so the count changes the result.
  deeplab-v1-res38:
    settings:
      final.iterations: {value: 20000, source: upstream, smoke: 2, min: 1}
      final.batch: {value: 10, source: upstream, smoke: 2, min: 1}
      final.crop: {value: 448, source: upstream, smoke: 64, min: 32}
      final.scales: {value: [0.5, 0.75, 1.0, 1.25, 1.5, 1.75], source: upstream, smoke: [0.75, 1.0]}
      final.workers: {value: 4, source: upstream, smoke: 1}
    steps:
      - name: train-final
        repository: semantic-segmentation-codebase
        run: "{repo:experiment/seamv1-pseudovoc/train.py}"
        links:
          data/VOCdevkit/VOC2012/JPEGImages: "{data:images}"
          data/VOCdevkit/VOC2012/ImageSets/Segmentation/trainaug.txt: "{ids:train_aug}"
        hooks:
          backbone_weights: "{weights:resnet38}"
          config:
            <<: &deeplab-v1
              ROOT_DIR: .
              LOG_DIR: log/events
              MODEL_SAVE_DIR: model
              GPUS: 1
              MODEL_NUM_CLASSES: "{classes}"
              DATA_WORKERS: "{final.workers}"
            DATA_PSEUDO_GT: "{input:pseudo-labels}"
            DATA_RANDOMCROP: "{final.crop}"
            TRAIN_BATCHES: "{final.batch}"
            TRAIN_ITERATION: "{final.iterations}"
        batch: "{final.batch}"
        max_gpus: 1
        outputs:
          final: {kind: checkpoint, path: "model/deeplabv1_resnet38_VOCDataset_itr{final.iterations}_all.pth"}
      - name: predict
        repository: semantic-segmentation-codebase
        run: "{repo:experiment/seamv1-pseudovoc/test.py}"
        links:
          data/VOCdevkit/VOC2012/JPEGImages: "{data:images}"
          data/VOCdevkit/VOC2012/SegmentationClass: "{masks:eval}"
          data/VOCdevkit/VOC2012/ImageSets/Segmentation/val.txt: "{ids:eval}"
        hooks:
          config:
            <<: *deeplab-v1
            MODEL_BACKBONE_PRETRAIN: false
            TEST_CKPT: "{input:final}"
            TEST_MULTISCALE: "{final.scales}"
        max_gpus: 1
        outputs:
          predictions: {kind: masks, split: eval, path: data/VOCdevkit/results/VOC2012/Segmentation/deeplabv1_val}
      - &score-final
        name: score-final
        score: {of: predictions, split: eval}

baselines:
  seam:
    title: SEAM
    pipelines:
      - {dataset: voc, backbone: res38, lists: voc, stages: [losses, seam, deeplab-v1-res38]}
