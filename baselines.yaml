# Every repository, pin, step and setting. docs/losses.md explains the keys.
version: 1
insertion_only: true  # several repositories have no licence, so no patch may quote upstream

repositories:
  seam:
    url: https://github.com/YudeWang/SEAM
    commit: 3212261b9d008581576b8b5429e32413d892c10b
    licence: MIT
    patches: [losses.patch, crf-alphas.patch, more-classes.patch, present-classes.patch, crf-pool.patch, resume.patch, own-data.patch]
    modules: [torchvision, pandas, pydensecrf, scipy, skimage, tensorboardX]
    requires: {network/resnet38_SEAM.py: [Net, fc8]}
  semantic-segmentation-codebase:
    url: https://github.com/YudeWang/semantic-segmentation-codebase
    commit: a40f6c6b08710ee1799832c97331cf967e1c5cdb
    licence: MIT
    patches: [configure.patch, more-classes.patch, crf-pool.patch, resume.patch, own-data.patch]
    python_path: [lib]
    modules: [torchvision, pandas, pydensecrf, skimage, tensorboardX, tqdm]
    requires: {lib/net/backbone/resnet38d.py: [resnet38, convert_mxnet_to_torch], lib/net/deeplabv1.py: [deeplabv1]}
  sipe:
    url: https://github.com/chenqi1126/SIPE
    commit: e0c6a3bc578a6bade2cf85fe34a1793dce71170d
    licence: MIT
    patches: [losses.patch, settings.patch, crashes.patch, sparse-walk.patch, resume.patch, own-data.patch]
    modules: [torchvision, imageio, pydensecrf, scipy, tensorboardX, tqdm]
    requires: {network/resnet50_SIPE.py: [Net, CAM, classifier]}
  deeplab-pytorch:
    url: https://github.com/kazuto1011/deeplab-pytorch
    commit: 4219467fa5de07985f834f1bd8c04c186dc8f6d8
    licence: MIT
    patches: [configure.patch, label-type.patch, save-predictions.patch, resume.patch]
    modules: [addict, click, joblib, omegaconf, pydensecrf, scipy, tensorboard, tqdm]
    requires: {convert.py: [main], libs/models/__init__.py: [DeepLabV1_ResNet101, DeepLabV2_ResNet101_MSC]}
    exclude: [docs/datasets/]
  pmm:
    url: https://github.com/Eli-YiLi/PMM
    commit: 134ad33fb42be51f10e9708336bb9bfeefd671e0
    licence: MIT
    patches: [losses.patch, settings.patch, no-hang.patch, present-classes.patch, crf-pool.patch, resume.patch, own-data.patch]
    modules: [torchvision, pandas, pydensecrf, scipy, tensorboardX]
    requires: {network/resnet38_SEAM.py: [Net, fc8], network/scalenet_SEAM.py: [ScaleNet101_SEAM, fc8]}
  wsss-mmseg:
    url: https://github.com/Eli-YiLi/WSSS_MMSeg
    commit: 2cbb54e6bafffb02c65327effe267cfac0ac5a92
    licence: Apache-2.0
    patches: [configure.patch, single-gpu-test.patch, one-process.patch, small-results.patch, crf-pool.patch, resume.patch, bare-checkpoint.patch]
    modules: [addict, mmcv, pydensecrf, yapf]
    requires: {mmseg/models/backbones/resnet38d.py: [WideRes38], tools/pick_best_pth.py: []}
  mctformer:
    url: https://github.com/xulianuwa/MCTformer
    commit: 96065977f38ec07cff3dea7295555d5141502c2d  # not HEAD, which no longer has the V2 model
    licence: none
    patches: [losses.patch, seed.patch, segmentation.patch, present-classes.patch, crf-pool.patch, resume.patch, own-data.patch]
    modules: [torchvision, pydensecrf, skimage, sklearn, timm, tqdm]
    requires: {models.py: [MCTformerV2, deit_small_MCTformerV2_patch16_224, head], psa/network/resnet38d.py: [Net]}
  spatial-bce:
    url: https://github.com/allenwu97/Spatial-BCE
    commit: e3e8e55931710ab6eb3d483bbc25e3a9890aca07
    licence: none
    patches: [losses.patch, crashes.patch, no-epoch-checkpoints.patch, resume.patch, own-data.patch]
    modules: [torchvision, imageio, pydensecrf, randaugment, scipy, sympy, tensorboardX, tqdm]
    requires: {models/resnet38.py: [Net]}
    exclude: [datasets/train_coco_80_aug.txt]
    optional: [datasets/voc12_init.npy]
  irn:
    url: https://github.com/jiwoon-ahn/irn
    commit: a2ece0034d0a5a9635e4e131cd4fa6e2a779d316
    licence: MIT
    patches: [crashes.patch, padding.patch, sparse-walk.patch, resume.patch, own-data.patch, empty-cams.patch]
    modules: [torchvision, imageio, pydensecrf]
    requires: {net/resnet50_irn.py: [AffinityDisplacementLoss, EdgeDisplacement, crop_size]}
  toco:
    url: https://github.com/rulixiang/ToCo
    commit: e13514d9a89a6c0b4131392a465fcf368a562b4e
    licence: none
    patches: [packages.patch, crashes.patch, no-masks.patch, empty-labels.patch, short-trainings.patch, inference.patch, losses.patch, resume.patch]
    modules: [torchvision, imageio, joblib, matplotlib, pydensecrf, sklearn, timm, tqdm]
    requires: {model/model_seg_neg.py: [network, classifier], model/backbone/deit.py: [deit_base_patch16_224]}
    exclude: [datasets/coco/]
  mctformer-plus:
    url: https://github.com/xulianuwa/MCTformer
    commit: 0acc27ada87a5582053efb14648442d8644168aa
    licence: none
    patches: [sizes.patch, own-data.patch, losses.patch, resume.patch]
    modules: [torchvision, sklearn, timm]
    requires: {models.py: [MCTformerPlus, deit_small_MCTformerPlus, head]}

lists:
  voc:
    repository: seam
    splits: {train_aug: voc12/train_aug.txt, train: voc12/train.txt, val: voc12/val.txt}
    labels: voc12/cls_labels.npy
    test: voc12/test.txt
    archives: [https://thor.robots.ox.ac.uk/pascal/VOC/voc2012/VOCtrainval_11-May-2012.tar]
    mirrors:
      VOCtrainval_11-May-2012.tar:
        - http://host.robots.ox.ac.uk/pascal/VOC/voc2012/VOCtrainval_11-May-2012.tar
        - https://d2l-data.s3-accelerate.amazonaws.com/VOCtrainval_11-May-2012.tar
  coco:  # the 2014 split, which the annotations of 2017 do not record
    repository: mctformer
    splits: {train_aug: coco/train_id.txt, train: coco/train_id.txt, val: coco/val_id.txt}
    archives:
      - http://images.cocodataset.org/annotations/annotations_trainval2014.zip
      - http://images.cocodataset.org/zips/train2014.zip
      - http://images.cocodataset.org/zips/val2014.zip
    md5:  # COCO publishes none; these are the ones that LAVIS and pytorchcocotools record
      annotations_trainval2014.zip: 0a379cfc70b0e71301e0f377548639bd
      train2014.zip: 0da8c0bd3d6becc4dcb32757491aca88
      val2014.zip: a3d79f5ed8d289b7a7554ce06a5782b3

weights:
  resnet38:
    file: ilsvrc-cls_rna-a1_cls1000_ep-0001.params
    about: the ImageNet ResNet-38 in MXNet's format
    source: https://drive.google.com/open?id=1jWsV5Yev-PwKgvvtUM3GnY0ogb50-qKa
    repository: semantic-segmentation-codebase
    network: net.backbone.resnet38d:resnet38
    reader: net.backbone.resnet38d:convert_mxnet_to_torch
  resnet50:
    file: resnet50-19c8e357.pth
    about: torchvision's first ImageNet ResNet-50
    source: https://download.pytorch.org/models/resnet50-19c8e357.pth
    direct: true
    sha256_prefix: 19c8e3572231adff6824a2da93fd67b5986919a2e65f8b6007eab4edee220097
    format: tar
    network: torchvision.models:resnet50
    head: [fc]
    stand_in: {bn3.weight: 0.1}
  resnet101-coco:
    file: deeplabv1_resnet101-coco.pth
    about: DeepLab's COCO-trained init.caffemodel
    source: http://liangchiehchen.com/projects/released/deeplab_aspp_resnet101/prototxt_and_model.zip
    direct: true
    converter:
      run: [repo/convert.py, --dataset, coco]
      reads: data/models/coco/deeplabv1_resnet101/caffemodel/init.caffemodel
      writes: data/models/coco/deeplabv1_resnet101/caffemodel/deeplabv1_resnet101-coco.pth
    network: libs.models:DeepLabV1_ResNet101
    arguments: {n_classes: 91}
    new: [fc]
  pmm-resnet38:
    file: resnet38_SEAM.pth
    about: the ResNet-38 in PMM's models folder
    source: &pmm-share https://1drv.ms/f/s!Agn5nXKXMkK5aigB0g238YxuTxs
    network: network.resnet38d:Net
  scalenet-structure:
    file: scalenet101.json
    about: the branch widths of ScaleNet-101
    source: https://raw.githubusercontent.com/Eli-YiLi/ScaleNet/8e5f7554b00030a338f4ab47267dbdbc0f552324/structures/scalenet101.json
    direct: true
    stand_in: [&w [4, 4, 4, 4, 56], *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w,
               *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w, *w]
  scalenet:
    file: scalenet101.pth
    about: the ImageNet ScaleNet-101
    source: *pmm-share
    network: network.scalenet_SEAM:ScaleNet101_SEAM
    arguments: {structure_path: "{weights:scalenet-structure}"}
    new: [fc8, f8_, f9]
    stand_in: {bn3.weight: 0.1}
  mmseg-resnet38:
    file: res38d.pth
    about: the ResNet-38 in WSSS_MMSeg's models folder
    source: *pmm-share
    network: mmseg.models.backbones.resnet38d:WideRes38
  deit:
    file: deit_small_patch16_224-cd65a155.pth
    about: the ImageNet DeiT-S
    source: https://dl.fbaipublicfiles.com/deit/deit_small_patch16_224-cd65a155.pth
    direct: true
    sha256_prefix: cd65a155  # torch hub files carry it in their names
    network: timm.models:deit_small_patch16_224
    head: [head]
    wrapper: model
  deit-base:
    file: deit_base_patch16_224-b5f2ef4d.pth
    about: the ImageNet DeiT-B
    source: https://dl.fbaipublicfiles.com/deit/deit_base_patch16_224-b5f2ef4d.pth
    direct: true
    sha256_prefix: b5f2ef4d
    network: model.backbone:deit_base_patch16_224
    head: [head]
    repository: toco
    wrapper: model
  voc-resnet38:
    file: res38_cls.pth
    about: MCTformer's ResNet-38 classifier, trained on VOC
    source: https://drive.google.com/file/d/1xESB7017zlZHqxEWuh1Rb89UhjTGIKOA/view
    network: psa.network.resnet38d:Net
  spatial-bce-resnet38:
    file: voc12_init.pth
    about: Spatial-BCE's initial ResNet-38
    source: https://drive.google.com/file/d/1Z3bQibe40XeoXT4QOFWNcDpE4C6fBCxO/view
    network: models.resnet38:Net

# All `resources` are generous estimates for GPUs of 40 GB; none has been measured.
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
      cam.epochs:
        {value: 8, source: upstream, smoke: 2, trial: 2, min: 1, at_least: {updates: 1000, batch: cam.batch}}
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
      affinity.epochs:
        {value: 8, source: upstream, smoke: 1, trial: 2, min: 1, at_least: {updates: 1000, batch: affinity.batch}}
      affinity.batch: {value: 8, source: upstream, smoke: 2, min: 1}
      affinity.crop: {value: 448, source: upstream, smoke: 88, min: 88}
      affinity.lr: {value: 0.01, source: upstream}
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
        hooks: {classes: "{classes}"}
        schedule: {epochs: cam.epochs}
        batch: "{cam.batch}"
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 9.6, fixed_gib: 1.2, crop: cam.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 6.0}
        disk: {checkpoint_gb: 0.42}
        loads_into:
          classifier: {network: "network.resnet38_SEAM:Net"}
        outputs:
          classifier: {kind: checkpoint, path: classifier.pth}
      - name: make-cams
        repository: seam
        run: >-
          {repo:infer_SEAM.py} --weights {input:classifier} --voc12_root {data:root}
          --infer_list {pairs:train_aug} --out_cam cams --out_crf crf --num_workers {workers}
        links: *seam-labels
        hooks: {classes: "{classes}", crf_alphas: ["{crf.low_alpha}", "{crf.high_alpha}"]}
        resources: {hours: 24}
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 7.3}
        shard: true
        outputs:
          cams: {kind: cams, path: cams}
          crf-low: {kind: scores, path: "crf_{crf.low_alpha}.0"}
          crf-high: {kind: scores, path: "crf_{crf.high_alpha}.0"}
      - &score-cams
        name: score-cams
        score: {of: cams, split: train, thresholds: [0.0, 0.59, 0.01]}
      - name: make-crf
        only_from: cams
        repository: seam
        run: >-
          -m hfpl_patch.adapters.crf_scores tool.imutils:crf_inference {ids:train_aug} {data:images}
          {input:cams} {crf.low_alpha} low {crf.high_alpha} high
        max_gpus: 0
        shard: true
        outputs:
          crf-low: {kind: scores, path: low}
          crf-high: {kind: scores, path: high}
      - name: train-affinity
        repository: seam
        run: >-
          {repo:train_aff.py} --weights {weights:resnet38} --voc12_root {data:root}
          --train_list {pairs:train_aug} --la_crf_dir {input:crf-low} --ha_crf_dir {input:crf-high}
          --session_name affinity --max_epoches {affinity.epochs} --batch_size {affinity.batch}
          --crop_size {affinity.crop} --num_workers {workers}
        schedule: {epochs: affinity.epochs}
        batch: "{affinity.batch}"
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 11.6, fixed_gib: 1.2, crop: affinity.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 8.0}
        disk: {checkpoint_gb: 0.43}
        options: [&affinity-lr {flag: --lr, value: "{affinity.lr}", default: 0.01}]
        loads_into:
          affinity: {network: "network.resnet38_aff:Net"}
        outputs:
          affinity: {kind: checkpoint, path: affinity.pth}
      - name: make-pseudo-labels
        repository: seam
        run: >-
          {repo:infer_aff.py} --weights {input:affinity} --voc12_root {data:root}
          --infer_list {pairs:train_aug} --cam_dir {input:cams} --out_rw pseudo-labels --num_workers {workers}
        hooks: {classes: "{classes}"}
        max_gpus: 1
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 1.2}
        shard: true
        outputs:
          pseudo-labels: {kind: masks, path: pseudo-labels}
      - &score-pseudo-labels
        name: score-pseudo-labels
        score: {of: pseudo-labels, split: train}

  # One GPU, as in the authors' code: batch norm is live and not synchronised, so the count changes the result.
  deeplab-v1-res38:
    settings:
      final.iterations:
        {value: 20000, source: upstream, smoke: 2, trial: 6, min: 1, scaled: &as-voc {photos: 10582, least: 1000}}
      final.batch: {value: 10, source: upstream, smoke: 2, min: 1}
      final.crop: {value: 448, source: upstream, smoke: 64, min: 32}
      final.lr: {value: 0.001, source: upstream}
      final.any_length: {value: false, source: upstream}  # fit the epochs and batch norm to the iterations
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
        schedule: {iterations: final.iterations}
        batch: "{final.batch}"
        max_gpus: 1
        resources: {hours: 16}
        autocast: [deeplabv1.forward]
        gpu_memory: {gib: 13.4, fixed_gib: 1.4, crop: final.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 6.4}
        disk: {checkpoint_gb: 0.5, scratch_gb: 0.5}
        switches: {any_length: "{final.any_length}"}
        options: [{config: TRAIN_LR, value: "{final.lr}", default: 0.001}]
        export:
          network: hfpl_patch.adapters.networks:deeplab_v1
          scales: final.scales
          flip: true
          crf: {iterations: 1, smooth_sigma: 3, smooth_weight: 3, position_sigma: 32, colour_sigma: 13, colour_weight: 10}
        loads_into:
          final: {network: "hfpl_patch.adapters.architectures:deeplab_v1", arguments: {classes: "{classes}"}}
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
        resources: {hours: 6}
        autocast: [deeplabv1.forward]
        gpu_memory: {gib: 2.0}
        shard: true
        outputs:
          predictions: {kind: masks, split: eval, path: data/VOCdevkit/results/VOC2012/Segmentation/deeplabv1_val}
      - &score-final
        name: score-final
        score: {of: predictions, split: eval}

  sipe:
    settings:
      isl_scale: &tenth {value: 0.1, source: assumed}  # the factor is the paper's; that it spares the rest is ours
      fsl_scale: {value: 0.1, source: paper}
      upsample: {value: 2, source: paper, min: 1}
      cam.epochs:
        {value: 5, source: upstream, smoke: 2, trial: 2, min: 1, at_least: {updates: 1000, batch: cam.batch}}
      cam.batch: {value: 16, source: upstream, smoke: 2, min: 1}
      cam.crop: {value: 512, source: upstream, smoke: 64, min: 64}
      # A photo's longer side is resized to between these two before it is cropped. Change them along with the crop.
      cam.resize_min: {value: 320, source: upstream, min: 32}
      cam.resize_max: {value: 640, source: upstream, min: 32, not_below: cam.resize_min}
      cam.lr: {value: 0.1, source: upstream, smoke: 0.01}
      cam.scales: {value: [1.0, 0.5, 1.5, 2.0], source: upstream, min: 0.1}  # whose CAMs are summed
      irn.epochs: &irn-epochs  # VOC gives it 990
        {value: 3, source: upstream, smoke: 1, trial: 2, min: 1, at_least: {updates: 500, batch: irn.batch}}
      irn.batch: &irn-batch {value: 32, source: upstream, smoke: 2, min: 1}
      irn.crop: &irn-crop {value: 512, source: upstream, smoke: 96, min: 80}
      irn.lr: &irn-lr {value: 0.1, source: upstream}
      irn.pad: &irn-pad {value: 512, source: upstream, smoke: 256, min: 80}
      irn.dense_walk: &irn-dense-walk {value: false, source: assumed}
      workers: {value: 8, source: upstream, smoke: 1, min: 1}
    steps:
      - name: train-cam
        repository: sipe
        run: >-
          {repo:train_resnet50_SIPE.py} --seed {seed} --max_epoches {cam.epochs} --batch_size {cam.batch}
          --crop_size {cam.crop} --lr {cam.lr} --num_workers {workers}
        links: &sipe-links
          ../PascalVOC2012/VOCdevkit/VOC2012: "{data:root}"
          torch/hub/checkpoints/resnet50-19c8e357.pth: "{weights:resnet50}"
          data/cls_labels_voc.npy: "{labels:by-name}"
          data/trainaug_voc.txt: "{pairs:train_aug}"
          data/train_voc.txt: "{pairs:train_aug}"  # upstream makes CAMs for this list, and then needs all
        losses: both
        schedule: {epochs: cam.epochs}
        batch: "{cam.batch}"
        autocast: [Sequential.forward]
        gpu_memory: {gib: 10.0, fixed_gib: 0.3, crop: cam.crop}
        disk: {checkpoint_gb: 0.1}
        options:
          - &classes {hook: classes, value: "{classes}", default: 21}
          - {hook: resize_min, value: "{cam.resize_min}", default: 320}
          - {hook: resize_max, value: "{cam.resize_max}", default: 640}
        loads_into:
          classifier:
            network: network.resnet50_SIPE:CAM
            arguments: {num_cls: "{classes}"}
            wrapper: net
            links: &resnet50 {torch/hub/checkpoints/resnet50-19c8e357.pth: "{weights:resnet50}"}
        outputs:
          classifier: {kind: checkpoint, path: exp/ckpt/final.pth}
      - name: make-cams
        repository: sipe
        run: "{repo:make_cam.py} --visualize '' --num_workers {workers}"
        links: {<<: *sipe-links, exp/ckpt/final.pth: "{input:classifier}"}
        autocast: [Sequential.forward]
        gpu_memory: {gib: 2.1}
        shard: true
        options: [*classes, {hook: scales, value: "{cam.scales}", default: [1.0, 0.5, 1.5, 2.0]}]
        stacked_as: IS_CAM
        outputs:
          cams: {kind: scores, path: exp/npy}
      - name: score-cams
        score: {of: cams, split: train}
      - name: make-irn-labels
        repository: sipe
        run: "{repo:cam2ir.py} --num_workers {workers}"
        links: {<<: *sipe-links, exp/npy: "{input:cams}"}
        max_gpus: 0
        shard: true
        outputs:
          irn-labels: {kind: masks, path: exp/ir_label}
      - name: train-irn
        repository: sipe
        run: >-
          {repo:train_irn.py} --infer_list {pairs:train} --irn_num_epoches {irn.epochs}
          --irn_batch_size {irn.batch} --irn_crop_size {irn.crop}
        links: {<<: *sipe-links, exp/ir_label: "{input:irn-labels}"}
        schedule: {epochs: irn.epochs}
        batch: "{irn.batch}"
        max_gpus: 1
        autocast: [Sequential.forward]
        gpu_memory: {gib: 14.9, fixed_gib: 0.3, crop: irn.crop}
        disk: {checkpoint_gb: 0.1}
        options: &irn-training [*classes, {flag: --irn_learning_rate, value: "{irn.lr}", default: 0.1}]
        loads_into:
          irn: {network: "network.resnet50_irn:EdgeDisplacement", links: *resnet50}
        outputs:
          irn: {kind: checkpoint, path: exp/ckpt/irn.pth}
      - name: make-pseudo-labels
        repository: sipe
        run: "{repo:make_seg_labels.py} --num_workers {workers}"
        links: {<<: *sipe-links, exp/npy: "{input:cams}", exp/ckpt/irn.pth: "{input:irn}"}
        hooks: {pad: "{irn.pad}"}
        switches: {dense_walk: "{irn.dense_walk}"}
        autocast: [Sequential.forward]
        gpu_memory: {gib: 3.8}
        shard: true
        outputs:
          pseudo-labels: {kind: masks, path: exp/pseudo_label}
      - *score-pseudo-labels

  deeplab-v2-res101:
    settings:
      final.iterations:  # it logs at every 20th
        {value: 20000, source: upstream, smoke: 1, trial: 20, min: 1, scaled: *as-voc}
      final.batch: {value: 5, source: upstream, smoke: 2, min: 1}  # two batches make one step
      final.crop: {value: 321, source: upstream, smoke: 65, min: 33}
      final.lr: {value: 0.00025, source: upstream}
      final.crf_jobs: {value: 8, source: assumed, smoke: 1, min: 1}
    steps:
      - name: train-final
        repository: deeplab-pytorch
        run: "{repo:main.py} train --config-path {repo:configs/voc12.yaml} --{device}"
        links:
          VOC2012/JPEGImages: "{data:images}"
          VOC2012/SegmentationClass: "{input:pseudo-labels}"
          VOC2012/ImageSets/SegmentationAug/train_aug.txt: "{pairs:train_aug}"
        hooks:
          config:
            DATASET.ROOT: .
            MODEL.INIT_MODEL: "{weights:resnet101-coco}"
            IMAGE.SIZE.TRAIN: "{final.crop}"
            SOLVER.BATCH_SIZE.TRAIN: "{final.batch}"
            SOLVER.ITER_MAX: "{final.iterations}"
        schedule: {iterations: final.iterations, passes: 2}
        batch: "{final.batch}"
        autocast: [Sequential.forward]
        gpu_memory: {gib: 7.0, fixed_gib: 0.5, crop: final.crop}
        disk: {checkpoint_gb: 0.18, scratch_gb: 0.7}
        options:
          - &deeplab-v2-classes {config: DATASET.N_CLASSES, value: "{classes}", default: 21}
          - {config: SOLVER.LR, value: "{final.lr}", default: 0.00025}
        export:
          network: hfpl_patch.adapters.networks:deeplab_v2
          crf: &deeplab-crf
            {iterations: 10, smooth_sigma: 1, smooth_weight: 3, position_sigma: 67, colour_sigma: 3, colour_weight: 4}
        loads_into:
          final: {network: "libs.models:DeepLabV2_ResNet101_MSC", arguments: {n_classes: "{classes}"}}
        outputs:
          final: {kind: checkpoint, path: data/models/voc12/deeplabv2_resnet101_msc/train_aug/checkpoint_final.pth}
      - name: make-logits
        repository: deeplab-pytorch
        run: "{repo:main.py} test --config-path {repo:configs/voc12.yaml} --model-path {input:final} --{device}"
        links: &deeplab-v2-links
          VOC2012/JPEGImages: "{data:images}"
          VOC2012/SegmentationClass: "{masks:eval}"
          VOC2012/ImageSets/SegmentationAug/val.txt: "{pairs:eval}"
        hooks: {config: {DATASET.ROOT: .}}
        max_gpus: 1
        autocast: [Sequential.forward]
        gpu_memory: {gib: 0.5}
        shard: true
        options: [*deeplab-v2-classes]
        outputs:
          logits: {kind: arrays, split: eval, path: data/features/voc12/deeplabv2_resnet101_msc/val/logit}
      - name: predict
        repository: deeplab-pytorch
        run: "{repo:main.py} crf --config-path {repo:configs/voc12.yaml} --n-jobs {final.crf_jobs}"
        links: {<<: *deeplab-v2-links, data/features/voc12/deeplabv2_resnet101_msc/val/logit: "{input:logits}"}
        hooks: {config: {DATASET.ROOT: .}}
        max_gpus: 0
        resources: {hours: 6}
        shard: true
        options: [*deeplab-v2-classes]
        outputs:
          predictions: {kind: masks, split: eval, path: data/scores/voc12/deeplabv2_resnet101_msc/val/predictions}
      - *score-final

  pmm:
    settings:
      cam.epochs:
        {value: 8, source: upstream, smoke: 1, trial: 2, min: 1, at_least: {updates: 1000, batch: cam.batch}}
      cam.batch: {value: 24, source: upstream, smoke: 2, min: 1}
      cam.crop: {value: 448, source: upstream, smoke: 64, min: 64}
      cam.lr: {value: 0.02, source: upstream, smoke: 0.001}
      multi_crop.epochs:
        {value: 20, source: upstream, smoke: 1, trial: 2, min: 1, at_least: {updates: 1000, batch: multi_crop.batch}}
      multi_crop.batch: {value: 16, source: upstream, smoke: 2, min: 1}
      multi_crop.scales:
        {value: [0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5, 2.75, 3.0], source: upstream, smoke: [1.0], min: 0.1}
      workers: {value: 8, source: assumed, smoke: 1, min: 1}
    steps:
      - name: train-multi-scale
        repository: pmm
        run: >-
          {repo:run.py} --train_multi_scale --weights {weights:pmm-resnet38} --max_epoches {cam.epochs}
          --batch_size {cam.batch} --crop_size {cam.crop} --lr {cam.lr} --num_workers {workers}
        links: &pmm-links
          voc12/VOC2012/JPEGImages: "{data:images}"
          voc12/cls_labels.npy: "{labels:by-name}"
          voc12/train_aug.txt: "{ids:train_aug}"
        losses: both
        schedule: {epochs: cam.epochs}
        batch: "{cam.batch}"
        resources: &pmm-training {gpus: 4, cpus: 16, memory_gb: 64, hours: 24}
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 25.8, fixed_gib: 1.2, crop: cam.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 14.9}
        disk: {checkpoint_gb: 0.42}
        options: &pmm-classes [{flag: --num_cls, value: "{classes}", default: 21}]
        outputs:
          classifier: {kind: checkpoint, path: data/results/train/voc12_wr38.pth}
      - name: make-rough-masks
        repository: pmm
        run: "{repo:run.py} --gen_mask_for_multi_crop --num_workers {workers}"
        links: {<<: *pmm-links, data/results/train/voc12_wr38.pth: "{input:classifier}"}
        resources: {hours: 24}
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 7.3}
        shard: true
        options: *pmm-classes
        outputs:
          rough-masks: {kind: scores, path: data/results/test/voc12_wr38/train_mask}
      - name: train-multi-crop
        repository: pmm
        run: >-
          {repo:run.py} --train_multi_crop --structure {weights:scalenet-structure} --scales={multi_crop.scales}
          --crop_size {cam.crop} --lr {cam.lr} --num_workers {workers}
        links:
          <<: *pmm-links
          models/scalenet/weights/scalenet101.pth: "{weights:scalenet}"
          data/results/test/voc12_wr38/train_mask: "{input:rough-masks}"
        losses: fsl
        hooks:
          multi_crop: {batch_size: "{multi_crop.batch}", max_epoches: "{multi_crop.epochs}"}
        schedule: {epochs: multi_crop.epochs}
        batch: "{multi_crop.batch}"
        resources: *pmm-training
        autocast: [ScaleNet.forward]
        gpu_memory: {gib: 25.7, fixed_gib: 0.6, crop: cam.crop, recompute: [SABlock], recomputed_gib: 10.7}
        disk: {checkpoint_gb: 0.17}
        options: *pmm-classes
        loads_into:
          classifier:
            network: network.scalenet_SEAM:ScaleNet101_SEAM
            arguments: {structure_path: "{weights:scalenet-structure}", num_cls: "{classes}"}
        outputs:
          classifier: {kind: checkpoint, path: data/results/train/voc12_s101_mc.pth}
      - name: make-cams
        repository: pmm
        run: >-
          {repo:run.py} --eval --structure {weights:scalenet-structure} --scales={multi_crop.scales}
          --gt_dir {masks:val} --num_workers {workers}
        open_files: &pmm-crops {per_worker: 1750, workers: workers}  # five tensors for each crop of two photos
        links:
          <<: *pmm-links
          voc12/val.txt: "{ids:val}"
          data/results/train/voc12_s101_mc.pth: "{input:classifier}"
        autocast: [ScaleNet.forward]
        gpu_memory: {gib: 1.3}
        shard: true
        options: *pmm-classes
        outputs:
          cams: {kind: cams, split: val, path: data/results/test/voc12_s101_mc/cam_val}
      - name: score-cams
        score: {of: cams, split: val, thresholds: [0.05, 0.19, 0.01]}
      - name: make-pseudo-labels
        repository: pmm
        run: >-
          {repo:run.py} --gen_seg_mask --structure {weights:scalenet-structure} --scales={multi_crop.scales}
          --num_workers {workers}
        open_files: *pmm-crops
        links: {<<: *pmm-links, data/results/train/voc12_s101_mc.pth: "{input:classifier}"}
        resources: {hours: 24}
        autocast: [ScaleNet.forward]
        gpu_memory: {gib: 1.3}
        shard: true
        options: *pmm-classes
        outputs:
          pseudo-labels: {kind: masks, path: data/results/test/voc12_s101_mc/ppmg}
      - *score-pseudo-labels

  # Upstream's total batch, 8 GPUs x 2 with synchronised batch norm, in one process on one GPU.
  pspnet-res38:
    settings:
      <<: &pspnet-settings
        final.iterations: {value: 20000, source: upstream, smoke: 1, trial: 6, min: 1, scaled: *as-voc}
        final.batch: {value: 16, source: upstream, smoke: 2, min: 2}
        final.crop: {value: [512, 512], source: upstream, smoke: [48, 48], min: 48}
        final.size: {value: [2048, 512], source: upstream, smoke: [288, 72], min: 48}
        final.scales: {value: [0.5, 0.75, 1.0, 1.25, 1.5, 1.75], source: upstream, smoke: [1.0], min: 0.1}
        final.workers: {value: 4, source: upstream, smoke: 0}
        final.lr: {value: 0.005, source: upstream}
      final.interval: {value: 2000, source: upstream, smoke: 1, trial: 6, min: 1}
      final.log_interval: {value: 50, source: upstream, smoke: 1, trial: 6, min: 1}
    steps:
      - &first-round
        name: train-first-round
        repository: wsss-mmseg
        run: >-
          {repo:tools/train.py} {repo:configs/pspnet_wsss/pspnet_wres38-d8_20k_voc12aug_pus.py}
          --work-dir model --seed {seed}
        hooks:
          pick_best: true
          config:
            <<: &pspnet-training
              model.pretrained: "{weights:mmseg-resnet38}"
              runner.max_iters: "{final.iterations}"
              data.samples_per_gpu: "{final.batch}"
              data.workers_per_gpu: "{final.workers}"
              data.train.data_root: .
              data.train.img_dir: "{data:images}"
              data.train.split: "{ids:train_aug}"
              data.train.pipeline.2.img_scale: "{final.size}"
              data.train.pipeline.3.crop_size: "{final.crop}"
              data.train.pipeline.7.size: "{final.crop}"
            data.train.ann_dir: "{input:pseudo-labels}"
            checkpoint_config.interval: "{final.interval}"
            evaluation.interval: "{final.interval}"
            log_config.interval: "{final.log_interval}"
            data.val.data_root: .
            data.val.img_dir: "{data:images}"
            data.val.ann_dir: "{masks:val}"
            data.val.split: "{ids:val}"
            data.val.pipeline.1.img_scale: "{final.size}"
            data.val.pipeline.1.img_ratios: "{final.scales}"
        schedule: {iterations: final.iterations, validation_interval: final.interval}
        batch: "{final.batch}"
        max_gpus: 1
        resources: {hours: 36}
        autocast: [WideRes38.forward, PSPHead.forward]
        gpu_memory: {gib: 29.0, fixed_gib: 1.6, crop: final.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 13.7}
        disk: {checkpoint_gb: 1.15, scratch_gb: 11.5}
        options: &pspnet-options
          - &decode-classes {config: model.decode_head.num_classes, value: "{classes}", default: 21}
          - &auxiliary-classes {config: model.auxiliary_head.num_classes, value: "{classes}", default: 21}
          - {config: optimizer.lr, value: "{final.lr}", default: 0.005}
        loads_into:
          first-round: &pspnet
            {network: "hfpl_patch.adapters.architectures:pspnet", arguments: {classes: "{classes}"}, wrapper: state_dict}
        outputs:
          first-round: {kind: checkpoint, path: model/best.pth}
      - &relabel
        name: relabel
        repository: wsss-mmseg
        run: >-
          {repo:tools/test.py} {repo:configs/pspnet_wsss/pspnet_wres38-d8_20k_voc12aug_cp.py}
          {input:first-round} --format-only
        hooks:
          config:
            <<: &pspnet-testing
              test_cfg.pred_output_path: predicted
              data.workers_per_gpu: "{final.workers}"
              data.test.data_root: .
              data.test.img_dir: "{data:images}"
              data.test.ann_dir: null
              data.test.pipeline.1.img_scale: "{final.size}"
              data.test.pipeline.1.img_ratios: "{final.scales}"
            data.test.split: "{ids:train_aug}"
        max_gpus: 1
        resources: {memory_gb: 64, hours: 24}
        autocast: [WideRes38.forward, PSPHead.forward]
        gpu_memory: {gib: 1.5}
        shard: true
        options: [*decode-classes, *auxiliary-classes]
        outputs:
          cyclic-labels: {kind: masks, path: predicted}
      - &second-round
        name: train-final
        repository: wsss-mmseg
        run: >-
          {repo:tools/train.py} {repo:configs/pspnet_wsss/pspnet_wres38-d8_20k_voc12aug.py}
          --work-dir model --seed {seed} --no-validate
        hooks:
          config:
            <<: *pspnet-training
            data.train.ann_dir: "{input:cyclic-labels}"
            checkpoint_config.interval: "{final.iterations}"
        schedule: {iterations: final.iterations}
        batch: "{final.batch}"
        max_gpus: 1
        resources: {hours: 24}
        autocast: [WideRes38.forward, PSPHead.forward]
        gpu_memory: {gib: 29.0, fixed_gib: 1.6, crop: final.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 13.7}
        disk: {checkpoint_gb: 1.15}
        options: *pspnet-options
        export:
          network: hfpl_patch.adapters.networks:pspnet
          side: final.size
          scales: final.scales
          flip: true
          merge: mean
          crf: *deeplab-crf
        loads_into:
          final: *pspnet
        outputs:
          final: {kind: checkpoint, path: "model/iter_{final.iterations}.pth"}
      - &pspnet-predict
        name: predict
        repository: wsss-mmseg
        run: >-
          {repo:tools/test.py} {repo:configs/pspnet_wsss/pspnet_wres38-d8_20k_voc12aug.py}
          {input:final} --format-only
        hooks:
          config: {<<: *pspnet-testing, data.test.split: "{ids:eval}"}
        max_gpus: 1
        autocast: [WideRes38.forward, PSPHead.forward]
        gpu_memory: {gib: 1.5}
        shard: true
        options: [*decode-classes, *auxiliary-classes]
        outputs:
          predictions: {kind: masks, split: eval, path: predicted}
      - *score-final

  # Upstream picks the first round's checkpoint by the validation masks. Without them, it is the last one.
  pspnet-res38.custom:
    settings:
      <<: *pspnet-settings
      final.first_round:  # the iterations after which its checkpoint is taken
        {value: 20000, source: assumed, smoke: 1, trial: 6, min: 1, scaled: *as-voc}
    steps:
      - <<: *first-round
        run: >-
          {repo:tools/train.py} {repo:configs/pspnet_wsss/pspnet_wres38-d8_20k_voc12aug_pus.py}
          --work-dir model --seed {seed} --no-validate
        hooks:
          config:
            <<: *pspnet-training
            data.train.ann_dir: "{input:pseudo-labels}"
            runner.max_iters: "{final.first_round}"
            checkpoint_config.interval: "{final.first_round}"
        schedule: {iterations: final.first_round}
        disk: {checkpoint_gb: 1.15}
        outputs:
          first-round: {kind: checkpoint, path: "model/iter_{final.first_round}.pth"}
      - *relabel
      - *second-round
      - *pspnet-predict
      - *score-final

  mctformer:
    settings: &mctformer-settings
      isl_scale: *tenth
      fsl_scale: {value: 0.1, source: paper}
      upsample: {value: 4, source: paper, min: 1}
      cam.epochs:  # its rate is low
        {value: 60, source: upstream, smoke: 2, trial: 2, min: 1, at_least: {updates: 4000, batch: cam.batch}}
      cam.batch: {value: 64, source: upstream, smoke: 2, min: 1}
      cam.crop: {value: 224, source: upstream, smoke: 64, min: 64}
      cam.lr: {value: 0.0005, source: upstream}  # at a batch of 512; the script scales it
      affinity.epochs:
        {value: 5, source: upstream, smoke: 1, trial: 2, min: 1, at_least: {updates: 1000, batch: affinity.batch}}
      affinity.batch: {value: 8, source: upstream, smoke: 2, min: 1}
      affinity.crop: {value: 448, source: upstream, smoke: 80, min: 72}
      affinity.lr: {value: 0.01, source: upstream}
      affinity.threshold: {value: 0.39, source: upstream, max: 1}
      final.epochs:
        {value: 30, source: upstream, smoke: 1, trial: 2, min: 1, max: 200, at_least: {updates: 1000, batch: final.batch}}
      final.batch: {value: 4, source: upstream, smoke: 2, min: 1}
      final.crop: {value: 321, source: upstream, smoke: 64, min: 33}
      final.lr: {value: 0.0007, source: upstream}
      final.scales: {value: [0.5, 0.75, 1.0, 1.25, 1.5], source: upstream, smoke: [0.75, 1.0], min: 0.1}
      workers: {value: 10, source: upstream, smoke: 1}
    steps:
      - name: train-cam
        repository: mctformer
        # Only a URL makes upstream expand the class token; torch finds the file in its cache, linked below.
        run: >-
          {repo:main.py} --model deit_small_MCTformerV2_patch16_224 --data-set VOC12 --img-list voc12
          --data-path {data:root} --output_dir model --epochs {cam.epochs} --batch-size {cam.batch}
          --input-size {cam.crop} --num_workers {workers} --device {device}
          --finetune https://dl.fbaipublicfiles.com/deit/deit_small_patch16_224-cd65a155.pth
        links:
          <<: &mctformer-links
            voc12/cls_labels.npy: "{labels:by-name}"
            voc12/train_aug_id.txt: "{ids:train_aug}"
            voc12/val_id.txt: "{ids:val}"
          torch/hub/checkpoints/deit_small_patch16_224-cd65a155.pth: "{weights:deit}"
        losses: both
        schedule: {epochs: cam.epochs}
        batch: "{cam.batch}"
        max_gpus: 1
        resources: {cpus: 10}
        autocast: [MCTformerV2.forward]
        gpu_memory: {gib: 5.9, fixed_gib: 0.3, crop: cam.crop}
        disk: {checkpoint_gb: 0.09}
        options: [*classes, {flag: --lr, value: "{cam.lr}", default: 0.0005}]
        loads_into:
          classifier:
            {network: "hfpl_patch.adapters.architectures:mctformer", arguments: {classes: "{classes}"}, wrapper: model}
        outputs:
          classifier: {kind: checkpoint, path: model/checkpoint.pth}
      - name: make-cams
        repository: mctformer
        run: >-
          {repo:main.py} --model deit_small_MCTformerV2_patch16_224 --data-set VOC12MS --img-list voc12
          --data-path {data:root} --resume {input:classifier} --input-size {cam.crop} --scales 1.0
          --gen_attention_maps --attention-type fused --layer-index 3 --patch-attn-refine --visualize-cls-attn
          --cam-npy-dir cams --out-crf crf --num_workers {workers} --device {device}
        links: *mctformer-links
        max_gpus: 1
        resources: {hours: 24}
        autocast: [MCTformerV2.forward]
        gpu_memory: {gib: 0.7}
        shard: true
        options: [*classes]
        outputs:
          cams: {kind: cams, path: cams}
          crf-low: {kind: scores, path: crf_1}
          crf-high: {kind: scores, path: crf_12}
      - *score-cams
      - &mctformer-crf
        name: make-crf
        only_from: cams
        repository: mctformer
        run: >-
          -m hfpl_patch.adapters.crf_scores psa.tool.imutils:crf_inference {ids:train_aug} {data:images}
          {input:cams} 1 low 12 high
        max_gpus: 0
        shard: true
        outputs:
          crf-low: {kind: scores, path: low}
          crf-high: {kind: scores, path: high}
      - &mctformer-affinity
        name: train-affinity
        repository: mctformer
        run: >-
          {repo:psa/train_aff.py} --weights {weights:voc-resnet38} --voc12_root {data:root}
          --train_list {pairs:train_aug} --la_crf_dir {input:crf-low} --ha_crf_dir {input:crf-high}
          --session_name affinity --max_epoches {affinity.epochs} --batch_size {affinity.batch}
          --crop_size {affinity.crop} --num_workers {workers}
        schedule: {epochs: affinity.epochs}
        batch: "{affinity.batch}"
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 11.6, fixed_gib: 1.2, crop: affinity.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 8.0}
        disk: {checkpoint_gb: 0.43}
        options: [*affinity-lr]
        loads_into:
          affinity: {network: "network.resnet38_aff:Net", folder: psa}
        outputs:
          affinity: {kind: checkpoint, path: affinity.pth}
      - &mctformer-labels
        name: make-pseudo-labels
        repository: mctformer
        run: >-
          {repo:psa/infer_aff.py} --weights {input:affinity} --voc12_root {data:root} --cam_dir {input:cams}
          --infer_list {pairs:train_aug} --bg_thr {affinity.threshold} --out_rw pseudo-labels --num_workers {workers}
        max_gpus: 1
        autocast: [resnet38d.Net.forward_as_dict]
        gpu_memory: {gib: 1.2}
        shard: true
        options: [*classes]
        outputs:
          pseudo-labels: {kind: masks, path: pseudo-labels}
      - *score-pseudo-labels
      - &mctformer-final
        name: train-final
        repository: mctformer
        run: >-
          {repo:seg/train_seg.py} --network resnet38_seg --init_weights {weights:voc-resnet38}
          --list_path {ids:train_aug} --img_path {data:images} --seg_pgt_path {input:pseudo-labels}
          --num_epochs {final.epochs} --batch_size {final.batch} --crop_size {final.crop} --save_path model
        schedule: {epochs: final.epochs}
        batch: "{final.batch}"
        max_gpus: 1
        resources: {hours: 24}
        autocast: [resnet38_seg.Net.forward]
        gpu_memory: {gib: 3.8, fixed_gib: 1.4, crop: final.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 2.4}
        options:
          - &num-classes {flag: --num_classes, value: "{classes}", default: 21}
          - {flag: --lr, value: "{final.lr}", default: 0.0007}
        export:
          network: hfpl_patch.adapters.networks:resnet38_seg
          scales: final.scales
          merge: max
          crf: {iterations: 10, smooth_sigma: 4, smooth_weight: 3, position_sigma: 83, colour_sigma: 5, colour_weight: 3}
        loads_into:
          final: {network: "network.resnet38_seg:Net", arguments: {num_classes: "{classes}"}, folder: seg}
        outputs:
          final: {kind: checkpoint, path: model/latest.pth}
      - &mctformer-predict
        name: predict
        repository: mctformer
        run: >-
          {repo:seg/infer_seg.py} --network resnet38_seg --weights {input:final} --list_path {ids:eval}
          --img_path {data:images} --gt_path {masks:eval} --save_path predicted --save_path_c coloured
          --scales {final.scales} --use_crf True
        max_gpus: 1
        autocast: [resnet38_seg.Net.forward]
        gpu_memory: {gib: 1.1}
        shard: true
        options: [*num-classes]
        outputs:
          predictions: {kind: masks, split: eval, path: predicted}
      - *score-final

  # Three phases. Each reads the latest classifier and class shares.
  spatial-bce:
    settings: &spatial-bce-settings
      cam.epochs:
        {value: 20, source: upstream, smoke: 1, trial: 2, min: 1, at_least: {updates: 1000, batch: cam.batch}}
      cam.batch: {value: 12, source: upstream, smoke: 2, min: 1}
      cam.crop: {value: 369, source: upstream, smoke: 57, min: 41}
      cam.lr: {value: 0.001, source: upstream}
      workers: {value: 10, source: upstream, smoke: 1, min: 1}
    steps:
      - name: initial-shares
        repository: spatial-bce
        run: -m hfpl_patch.adapters.class_shares {repo:datasets/voc12_init.npy} {labels:by-name} shares.npy
        hooks: {smoke: "{smoke}"}
        max_gpus: 0
        outputs:
          shares: {kind: file, path: shares.npy}
      - &phase-train
        name: train-cam-1
        repository: spatial-bce
        run: >-
          {repo:train.py} --session_name phase --data_dir {data:images} --pretrain start.pth --fg_path {input:shares}
          --num_epochs {cam.epochs} --batch_size {cam.batch} --image_size {cam.crop} --num_workers {workers}
        links:
          <<: &phase-links
            datasets/cls_labels.npy: "{labels:by-name}"
            datasets/train_aug.txt: "{pairs:train_aug}"
          start.pth: "{weights:spatial-bce-resnet38}"
        losses: both
        schedule: {epochs: cam.epochs}
        batch: "{cam.batch}"
        resources: {gpus: 2, cpus: 10, hours: 24}
        autocast: [resnet38.Net.forward_as_dict]
        gpu_memory: {gib: 8.1, fixed_gib: 1.2, crop: cam.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 4.8}
        disk: {checkpoint_gb: 0.42}
        options: [*classes, {flag: --base_lr, value: "{cam.lr}", default: 0.001}]
        loads_into:
          classifier: {network: "models.resnet38:Net"}
        outputs:
          classifier: {kind: checkpoint, path: results/phase/phase-voc12-final.pth}
      - &phase-cams
        name: make-cams-1
        repository: spatial-bce
        run: "{repo:make_cam.py} --session_name phase --data_dir {data:images} --cam_path cams"
        links: {<<: *phase-links, results/phase/phase-voc12-final.pth: "{input:classifier}"}
        autocast: [resnet38.Net.forward_as_dict]
        gpu_memory: {gib: 1.6}
        shard: true
        options: [*classes]
        outputs:
          cams: {kind: cams, path: cams}
      - &phase-threshold
        name: pick-threshold-1
        repository: spatial-bce
        run: "{repo:eval.py} --type cam --cam_path {input:cams} --gt_path {masks:train}"
        links: {datasets/train.txt: "{pairs:train}"}
        max_gpus: 0
        outputs:
          threshold: {kind: number, path: threshold.txt, pattern: 'optimal_threshold:([\d.]+)'}
      - &phase-crf
        name: make-crf-1
        repository: spatial-bce
        run: >-
          {repo:make_crf.py} --data_dir {data:images} --cam_path {input:cams} --crf_path crf
          --threshold {value:threshold}
        links: *phase-links
        max_gpus: 0
        resources: {cpus: 16}
        shard: true
        outputs:
          crf: {kind: scores, path: crf}
      - &phase-shares
        name: make-shares-1
        repository: spatial-bce
        run: "{repo:create_fg.py} --session_name phase --crf_path {input:crf}"
        links: *phase-links
        max_gpus: 0
        options: [*classes]
        outputs:
          shares: {kind: file, path: datasets/phase_fg.npy}
      - &later-phase-train
        <<: *phase-train
        name: train-cam-2
        links: {<<: *phase-links, start.pth: "{input:classifier}"}
      - {<<: *phase-cams, name: make-cams-2}
      - {<<: *phase-threshold, name: pick-threshold-2}
      - {<<: *phase-crf, name: make-crf-2}
      - {<<: *phase-shares, name: make-shares-2}
      - {<<: *later-phase-train, name: train-cam-3}
      - {<<: *phase-cams, name: make-cams-3}
      - &phase-score
        name: score-cams
        score: {of: cams, split: train, thresholds: [0.2, 0.38, 0.02]}

  # Upstream has its first shares from a file of VOC's photos, and picks each threshold by the masks.
  spatial-bce.custom:
    settings:
      <<: *spatial-bce-settings
      cam.share: {value: 0.3, source: assumed, min: 0.01, max: 0.99}  # of a photo that its objects cover
      cam.threshold: {value: 0.3, source: assumed, max: 1}  # the middle of those that upstream tries
    steps:
      - name: initial-shares
        repository: spatial-bce
        run: -m hfpl_patch.adapters.class_shares none {labels:by-name} shares.npy
        hooks: {share: "{cam.share}"}
        max_gpus: 0
        outputs:
          shares: {kind: file, path: shares.npy}
      - *phase-train
      - *phase-cams
      - &fixed-crf
        <<: *phase-crf
        run: >-
          {repo:make_crf.py} --data_dir {data:images} --cam_path {input:cams} --crf_path crf
          --threshold {cam.threshold}
      - *phase-shares
      - *later-phase-train
      - {<<: *phase-cams, name: make-cams-2}
      - {<<: *fixed-crf, name: make-crf-2}
      - {<<: *phase-shares, name: make-shares-2}
      - {<<: *later-phase-train, name: train-cam-3}
      - {<<: *phase-cams, name: make-cams-3}
      - *phase-score

  # IRN runs every pass whose flag is left out; any value switches a pass off.
  irn:
    settings:
      irn.foreground: {value: 0.6, source: paper, max: 1}
      irn.background: {value: 0.25, source: paper, max: 1}
      irn.threshold:
        value: 0.25
        source: assumed
        max: 1
        cases:
          - {when: {losses: [isl]}, value: 0.3, source: paper}
          - {when: {losses: [fsl]}, value: 0.4, source: paper}
          - {when: {losses: [both]}, value: 0.4, source: assumed}
      irn.epochs: *irn-epochs
      irn.batch: *irn-batch
      irn.crop: *irn-crop
      irn.lr: *irn-lr
      irn.pad: *irn-pad
      irn.dense_walk: *irn-dense-walk
      irn.workers: {value: 8, source: assumed, smoke: 1, min: 1}
    steps:
      - name: convert-cams
        repository: irn
        run: -m hfpl_patch.adapters.irn_cams {input:cams} cams
        max_gpus: 0
        outputs:
          irn-cams: {kind: arrays, path: cams}
      - name: make-irn-labels
        repository: irn
        run: >-
          {repo:run_sample.py} --voc12_root {data:root} --train_list {ids:train_aug} --num_workers {irn.workers}
          --cam_out_dir {input:irn-cams} --conf_fg_thres {irn.foreground} --conf_bg_thres {irn.background}
          --train_irn_pass=no --make_sem_seg_pass=no --train_cam_pass=no --make_cam_pass=no --eval_cam_pass=no
          --make_ins_seg_pass=no --eval_ins_seg_pass=no --eval_sem_seg_pass=no
        links: &irn-links
          voc12/cls_labels.npy: "{labels:by-number}"
          torch/hub/checkpoints/resnet50-19c8e357.pth: "{weights:resnet50}"
        max_gpus: 0
        shard: true
        outputs:
          irn-labels: {kind: masks, path: result/ir_label}
      - name: train-irn
        repository: irn
        run: >-
          {repo:run_sample.py} --voc12_root {data:root} --train_list {ids:train_aug} --infer_list {ids:train}
          --num_workers {irn.workers} --ir_label_out_dir {input:irn-labels} --irn_num_epoches {irn.epochs}
          --irn_batch_size {irn.batch} --irn_crop_size {irn.crop}
          --cam_to_ir_label_pass=no --make_sem_seg_pass=no --train_cam_pass=no --make_cam_pass=no
          --eval_cam_pass=no --make_ins_seg_pass=no --eval_ins_seg_pass=no --eval_sem_seg_pass=no
        links: *irn-links
        schedule: {epochs: irn.epochs}
        batch: "{irn.batch}"
        max_gpus: 1
        autocast: [Sequential.forward]
        gpu_memory: {gib: 14.9, fixed_gib: 0.3, crop: irn.crop}
        disk: {checkpoint_gb: 0.1}
        options: *irn-training
        loads_into:
          irn: {network: "net.resnet50_irn:EdgeDisplacement", links: *resnet50}
        outputs:
          irn: {kind: checkpoint, path: sess/res50_irn.pth}
      - name: make-pseudo-labels
        repository: irn
        run: >-
          {repo:run_sample.py} --voc12_root {data:root} --infer_list {ids:train_aug} --num_workers {irn.workers}
          --cam_out_dir {input:irn-cams} --irn_weights_name {input:irn} --sem_seg_bg_thres {irn.threshold}
          --cam_to_ir_label_pass=no --train_irn_pass=no --train_cam_pass=no --make_cam_pass=no
          --eval_cam_pass=no --make_ins_seg_pass=no --eval_ins_seg_pass=no --eval_sem_seg_pass=no
        links: *irn-links
        hooks: {pad: "{irn.pad}"}
        switches: {dense_walk: "{irn.dense_walk}"}
        autocast: [Sequential.forward]
        gpu_memory: {gib: 3.8}
        shard: true
        outputs:
          pseudo-labels: {kind: masks, path: result/sem_seg}
      - *score-pseudo-labels

  # For the methods that the paper has not tried. The values are those of MCTformer V2, which also trains a
  # transformer with AdamW, but for `upsample`: their crop is twice as large.
  losses.assumed:
    settings: &assumed-losses
      lambda: {value: 0.2, source: assumed, max: 1}
      samples: {value: 10, source: assumed, min: 1}
      mu: {value: 2.5, source: assumed, min: -20, max: 20}
      sigma: {value: 5.0, source: assumed, min: 0.1}
      isl_scale: {value: 0.1, source: assumed}
      fsl_scale: {value: 0.1, source: assumed}
      upsample: {value: 2, source: assumed, min: 1}
      recipe: {value: authors, source: assumed, choices: [authors, paper]}
      gating: {value: max, source: assumed, choices: [max, sigmoid, raw]}
      posterior: {value: binomial, source: assumed, choices: [binomial, multinomial]}

  # Upstream has published nothing for what follows the CAMs, so those steps and their settings are V2's.
  mctformer-plus:
    settings:
      <<: [*assumed-losses, *mctformer-settings]
      cam.epochs:
        {value: 45, source: upstream, smoke: 2, trial: 2, min: 1, at_least: {updates: 4000, batch: cam.batch}}
      cam.batch: {value: 32, source: upstream, smoke: 2, min: 1}
      cam.crop: {value: 448, source: upstream, smoke: 64, min: 64}
      cam.scales: {value: [1.0, 0.75, 1.25], source: upstream, min: 0.25}
      affinity.threshold: {value: 0.39, source: assumed, max: 1}
    steps:
      - name: train-cam
        repository: mctformer-plus
        run: >-
          {repo:main.py} --data-path {data:root} --output_dir model --epochs {cam.epochs} --batch-size {cam.batch}
          --input-size {cam.crop} --lr {cam.lr} --seed {seed} --num_workers {workers} --device {device}
          --finetune https://dl.fbaipublicfiles.com/deit/deit_small_patch16_224-cd65a155.pth
        links:
          <<: *mctformer-links
          torch/hub/checkpoints/deit_small_patch16_224-cd65a155.pth: "{weights:deit}"
        losses: both
        schedule: {epochs: cam.epochs}
        batch: "{cam.batch}"
        max_gpus: 1
        resources: {cpus: 10, hours: 24}
        autocast: [MCTformerPlus.forward]
        gpu_memory: {gib: 13.6, fixed_gib: 0.3, crop: cam.crop}
        disk: {checkpoint_gb: 0.09}
        options: [*classes]
        loads_into:
          classifier:
            network: hfpl_patch.adapters.architectures:mctformer_plus
            arguments: {classes: "{classes}", crop: "{cam.crop}"}
            wrapper: model
        outputs:
          classifier: {kind: checkpoint, path: model/checkpoint.pth}
      - name: make-cams
        repository: mctformer-plus
        run: >-
          {repo:main.py} --data-set VOC12MS --data-path {data:root} --resume {input:classifier} --input-size {cam.crop}
          --gen_attention_maps --scales {cam.scales} --cam-npy-dir cams --num_workers {workers} --device {device}
        links: *mctformer-links
        max_gpus: 1
        autocast: [MCTformerPlus.forward]
        gpu_memory: {gib: 1.5}
        shard: true
        options: [*classes]
        outputs:
          cams: {kind: cams, path: cams}
      - &score-broad-cams
        name: score-cams
        score: {of: cams, split: train, thresholds: [0.1, 0.9, 0.01]}
      - {<<: *mctformer-crf, only_from: null}
      - *mctformer-affinity
      - *mctformer-labels
      - *score-pseudo-labels
      - *mctformer-final
      - *mctformer-predict
      - *score-final

  # One training gives the classifier and the final network. Its CAMs are made only to be scored.
  toco:
    settings:
      train.iterations:
        {value: 20000, source: upstream, smoke: 2, trial: 20, min: 2, scaled: {photos: 10582, least: 6000}}
      train.warm_up_iterations: {value: 1500, source: upstream, smoke: 1, trial: 1, min: 1}
      train.headless_iterations: {value: 2001, source: upstream, smoke: 1, trial: 1, min: 1, max: 2001}
      train.batch: {value: 4, source: upstream, smoke: 2, min: 1}
      train.ranks: {value: 1, source: assumed, min: 1}  # upstream has two
      train.crop: {value: 448, source: upstream, smoke: 64, min: 48}
      train.local_crop: {value: 96, source: upstream, smoke: 16, min: 16}
      train.lr: {value: 0.00006, source: upstream}
      train.temperature: {value: 0.5, source: upstream, min: 0.01}  # of the contrast between class tokens
      final.scales: {value: [1.0, 1.5, 1.25], source: upstream, smoke: [1.0], min: 0.25}
      workers: {value: 10, source: upstream, smoke: 1, min: 1}
    steps:
      - name: train-final
        repository: toco
        run: >-
          {repo:scripts/dist_train_voc_seg_neg.py} --backbone deit_base_patch16_224 --data_folder {data:root}
          --list_folder toco-lists --train_set photos --val_set photos --num_classes {classes} --work_dir model
          --max_iters {train.iterations} --warmup_iters {train.warm_up_iterations} --eval_iters {train.iterations}
          --save_ckpt --spg {rank_batch} --crop_size {train.crop} --local_crop_size {train.local_crop} --lr {train.lr}
          --temp {train.temperature} --seed {seed} --num_workers {workers}
        links:
          toco-lists/photos.txt: "{ids:train_aug}"
          toco-lists/cls_labels_onehot.npy: "{labels:by-name}"
          pretrained/checkpoints/deit_base_patch16_224-b5f2ef4d.pth: "{weights:deit-base}"
        hooks: {headless_iterations: "{train.headless_iterations}"}
        losses: both
        schedule: {iterations: train.iterations}
        batch: "{train.batch}"
        ranks: "{train.ranks}"
        resources: {cpus: 12, hours: 24}
        autocast: [VisionTransformer.forward_features]
        gpu_memory: {gib: 12.9, fixed_gib: 1.5, crop: train.crop}
        disk: {checkpoint_gb: 0.43}
        export:
          network: hfpl_patch.adapters.networks:toco
          scales: final.scales
          flip: true
          merge: max-logits
          rounds_down: true
          crf: {iterations: 10, smooth_sigma: 1, smooth_weight: 1, position_sigma: 121, colour_sigma: 5, colour_weight: 4}
        loads_into:
          final: {network: "hfpl_patch.adapters.architectures:toco", arguments: {classes: "{classes}"}}
        outputs:
          final: {kind: checkpoint, path: model/*/checkpoints/model_iter_*.pth}
      - name: make-cams
        repository: toco
        run: >-
          {repo:tools/infer_cam.py} --backbone deit_base_patch16_224 --data_folder {data:root} --list_folder toco-lists
          --infer_set photos --num_classes {classes} --model_path checkpoints/final.pth
        links:
          toco-lists/photos.txt: "{ids:train}"
          toco-lists/cls_labels_onehot.npy: "{labels:by-name}"
          checkpoints/final.pth: "{input:final}"
        hooks: {side: "{train.crop}", workers: "{workers}"}
        max_gpus: 1
        autocast: [VisionTransformer.forward_features]
        gpu_memory: {gib: 2.0}
        shard: true
        outputs:
          cams: {kind: cams, path: cams, split: train}
      - *score-broad-cams
      - name: predict
        repository: toco
        run: >-
          {repo:tools/infer_seg_voc.py} --backbone deit_base_patch16_224 --data_folder {data:root}
          --list_folder toco-lists --infer_set photos --num_classes {classes} --model_path checkpoints/final.pth
        links:
          toco-lists/photos.txt: "{ids:eval}"
          toco-lists/cls_labels_onehot.npy: "{labels:by-name}"
          checkpoints/final.pth: "{input:final}"
        hooks: {scales: "{final.scales}", workers: "{workers}"}
        max_gpus: 1
        autocast: [VisionTransformer.forward_features]
        gpu_memory: {gib: 2.3}
        shard: true
        outputs:
          predictions: {kind: masks, split: eval, path: segs/seg_preds/photos}
      - *score-final

baselines:
  seam:
    title: SEAM
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        stages: [losses, seam, deeplab-v1-res38]
        published:
          none: {cam: 55.0, final: [63.9, 39.9, 51.9]}
          isl: {final: [64.3, 42.2, 53.3]}
          fsl: {final: [66.9, 43.5, 55.2]}
          both: {cam: 60.6, final: [66.7, 44.7, 55.7]}
      - dataset: coco
        backbone: res38
        lists: coco
        time_factor: 8  # as many times more images
        stages: [losses, seam, deeplab-v1-res38]
        published:
          none: {final: [35.9, 28.2, 32.1]}
          both: {final: [36.8, 28.9, 32.9]}
        settings:
          fsl_scale: {value: 0.2, source: paper}
          cam.epochs: {value: 8, source: paper, smoke: 2, trial: 2, min: 1}  # the paper also reports 16
          final.iterations: {value: 200000, source: authors-code, smoke: 2, trial: 6, min: 1}
        gpu_memory:
          train-cam: {gib: 12.8, fixed_gib: 1.2, crop: cam.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 9.2}
          make-cams: {gib: 16.9}
          make-pseudo-labels: {gib: 1.9}
          train-final: {gib: 15.0, fixed_gib: 1.4, crop: final.crop, recompute: [ResBlock, ResBlock_bot], recomputed_gib: 7.7}
          predict: {gib: 4.5}
      - dataset: custom
        backbone: res38
        stages: [losses, seam, deeplab-v1-res38]
        most_classes: 20
        settings: &any-length
          final.any_length: {value: true, source: assumed}
  sipe:
    title: SIPE
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        stages: [losses, sipe, deeplab-v1-res38]
        published:
          none: {cam: 58.5, final: [68.0, 45.1, 56.6]}
          isl: {final: [68.1, 46.2, 57.1]}
          fsl: {final: [68.4, 46.3, 57.4]}
          both: {cam: 60.1, final: [68.3, 46.8, 57.6]}
      - dataset: voc
        backbone: res101
        lists: voc
        stages: [losses, sipe, deeplab-v2-res101]
        published:
          none: {cam: 58.5, final: [68.5, 41.9, 55.2]}
          isl: {final: [69.2, 43.3, 56.3]}
          fsl: {final: [68.9, 43.0, 56.0]}
          both: {cam: 60.1, final: [69.4, 43.9, 56.7]}
      - {dataset: custom, backbone: res38, stages: [losses, sipe, deeplab-v1-res38], settings: *any-length}
      - {dataset: custom, backbone: res101, stages: [losses, sipe, deeplab-v2-res101]}
  pmm:
    title: PMM
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        stages: [losses, pmm, pspnet-res38]
        published:
          none: {cam: 55.1, final: [64.7, 44.5, 54.6]}
          isl: {final: [65.0, 44.6, 54.8]}
          fsl: {final: [66.0, 46.0, 56.0]}
          both: {cam: 58.9, final: [66.7, 46.3, 56.5]}
      - {dataset: custom, backbone: res38, stages: [losses, pmm, pspnet-res38.custom]}
  mctformer:
    title: MCTformer V2
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        stages: [losses, mctformer]
        published:
          none: {cam: 59.4, final: [67.5, 46.7, 57.1]}
          isl: {final: [67.5, 47.1, 57.3]}
          fsl: {final: [68.5, 47.0, 57.8]}
          both: {cam: 61.2, final: [68.3, 47.3, 57.8]}
      - {dataset: custom, backbone: res38, stages: [losses, mctformer], most_classes: 20}
  spatial-bce:
    title: Spatial-BCE
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        stages: [losses, spatial-bce, irn, deeplab-v1-res38]
        published:
          none: {cam: 67.0, final: [68.1, 45.4, 56.7]}
          isl: {final: [68.2, 46.2, 57.2]}
          fsl: {final: [68.8, 47.6, 58.2]}
          both: {cam: 68.6, final: [69.3, 48.2, 58.8]}
      - dataset: voc
        backbone: res101
        lists: voc
        stages: [losses, spatial-bce, irn, deeplab-v2-res101]
        published:
          none: {cam: 67.0, final: [67.9, 46.1, 57.0]}
          isl: {final: [68.5, 47.8, 58.1]}
          fsl: {final: [69.0, 48.9, 59.0]}
          both: {cam: 68.6, final: [70.1, 50.5, 60.3]}
      - dataset: custom
        backbone: res38
        stages: [losses, spatial-bce.custom, irn, deeplab-v1-res38]
        most_classes: 20
        settings: *any-length
      - dataset: custom
        backbone: res101
        stages: [losses, spatial-bce.custom, irn, deeplab-v2-res101]
        most_classes: 20
  # The last two are not in the paper.
  toco:
    title: ToCo
    gives_way: true
    pipelines:
      - {dataset: voc, backbone: deit-b, lists: voc, stages: [losses.assumed, toco], upstream_j: 69.8}
      - {dataset: custom, backbone: deit-b, stages: [losses.assumed, toco]}
  mctformer-plus:
    title: MCTformer+
    gives_way: true
    pipelines:
      - {dataset: voc, backbone: res38, lists: voc, stages: [mctformer-plus]}
      - {dataset: custom, backbone: res38, stages: [mctformer-plus], most_classes: 20}

# The paper's experiments, for `reproduce`. Unless a row says otherwise, it has five seeds and all four choices of losses.
tables:
  cam:
    title: The CAMs, without and with both losses (Table 1)
    until: score-cams
    rows:
      - {baseline: seam, losses: [none, both]}
      - {baseline: sipe, losses: [none, both]}
      - {baseline: pmm, losses: [none, both]}
      - {baseline: mctformer, losses: [none, both]}
      - {baseline: spatial-bce, losses: [none, both]}
  voc:
    title: Final segmentation on VOC, with ISL and FSL apart and together
    rows:
      - {baseline: seam}
      - {baseline: sipe, backbone: res38}
      - {baseline: sipe, backbone: res101}
      - {baseline: pmm}
      - {baseline: mctformer}
      - {baseline: spatial-bce, backbone: res38}
      - {baseline: spatial-bce, backbone: res101}
  coco:
    title: Final segmentation on COCO, after 8 and 16 epochs
    rows:
      - {baseline: seam, dataset: coco, losses: [none, both], seeds: 3}
      - baseline: seam
        dataset: coco
        losses: [none, both]
        set: {cam.epochs: 16}
        seeds: 1
        published:
          none: {final: [35.5, 28.5, 32.0]}
          both: {final: [37.8, 29.1, 33.4]}
  posterior:
    title: The binomial against the multinomial posterior
    note: With the multinomial, FSL was unstable in the paper; J ranged from 40 to 61.
    rows:
      - {baseline: seam, losses: [isl, fsl]}
      - baseline: seam
        losses: [isl, fsl]
        set: {posterior: multinomial}
        published:
          isl: {final: [63.0, 41.0, 52.0]}
          fsl: {final: [50.3, 41.4, 45.9]}
  samples:
    title: The number of pixels that ISL samples
    split: train
    rows:
      - {baseline: seam, losses: [isl], set: {lambda: 1, samples: 1}, published: {isl: {final: [61.6, 40.4, 51.0]}}}
      - {baseline: seam, losses: [isl], set: {lambda: 1, samples: 5}, published: {isl: {final: [62.6, 40.7, 51.6]}}}
      - {baseline: seam, losses: [isl], set: {lambda: 1}, published: {isl: {final: [63.0, 41.2, 52.1]}}}
      - {baseline: seam, losses: [isl], set: {lambda: 1, samples: 50}, published: {isl: {final: [63.0, 41.3, 52.1]}}}
      - {baseline: seam, losses: [isl], set: {lambda: 1, samples: 100}, published: {isl: {final: [62.9, 41.2, 52.0]}}}
  lambda:
    title: The weight of ISL, without and with FSL
    split: train
    note: >-
      The paper has only a plot: at lambda 0.2, ISL adds 1.6 points of J&F and FSL another 2.2.
      The steps of 0.2 and the five seeds are assumed. The runs without ISL stand for lambda 0.
    rows:
      - {baseline: seam, losses: [none, fsl]}
      - {baseline: seam, losses: [isl, both], set: {lambda: 0.2}}
      - {baseline: seam, losses: [isl, both], set: {lambda: 0.4}}
      - {baseline: seam, losses: [isl, both], set: {lambda: 0.6}}
      - {baseline: seam, losses: [isl, both], set: {lambda: 0.8}}
      - {baseline: seam, losses: [isl, both], set: {lambda: 1}}
  gating:
    title: FSL on max-normalised CAMs against the sigmoid
    rows:
      - {baseline: seam, losses: [fsl]}
      - {baseline: seam, losses: [fsl], set: {gating: sigmoid}, published: {fsl: {final: [64.6, 43.0, 53.8]}}}
