# yaml-language-server: $schema=../../docs/manifest.schema.json
# IRN's own ResNet-50 classifier with ISL and FSL. The paper did not try it, so there are no published figures.
version: 1
insertion_only: true

repositories:
  irn-cam:  # a second checkout beside the bundled `irn`, with patches of its own
    url: https://github.com/jiwoon-ahn/irn
    commit: a2ece0034d0a5a9635e4e131cd4fa6e2a779d316
    licence: MIT
    patches: [losses.patch, ids.patch, cams.patch]
    modules: [torchvision, imageio, pydensecrf]
    requires: {net/resnet50_cam.py: [Net, CAM, stage4, classifier]}

stages:
  irn-cam:
    settings:
      # As the paper has them for SIPE, which has the same backbone, learning rate and CAM size.
      isl_scale: {value: 0.1, source: assumed}
      fsl_scale: {value: 0.1, source: assumed}
      upsample: {value: 2, source: assumed, min: 1}
      cam.epochs: {value: 5, source: upstream, smoke: 2, min: 1}
      cam.batch: {value: 16, source: upstream, smoke: 2, min: 1}
      cam.lr: {value: 0.1, source: upstream, smoke: 0.001}
      workers: {value: 8, source: assumed, smoke: 1, min: 1}
    steps:
      # IRN runs every pass whose flag is left out.
      - name: train-cam
        repository: irn-cam
        run: >-
          {repo:run_sample.py} --voc12_root {data:root} --train_list {ids:train_aug} --val_list {ids:val}
          --cam_num_epoches {cam.epochs} --cam_batch_size {cam.batch} --cam_learning_rate {cam.lr}
          --num_workers {workers} --cam_weights_name classifier
          --make_cam_pass=no --eval_cam_pass=no --cam_to_ir_label_pass=no --train_irn_pass=no
          --make_ins_seg_pass=no --eval_ins_seg_pass=no --make_sem_seg_pass=no --eval_sem_seg_pass=no
        links: &links
          voc12/cls_labels.npy: "{labels:by-number}"
          torch/hub/checkpoints/resnet50-19c8e357.pth: "{weights:resnet50}"
        losses: both
        batch: "{cam.batch}"
        outputs:
          classifier: {kind: checkpoint, path: classifier.pth}
      - name: make-cams
        repository: irn-cam
        run: >-
          {repo:run_sample.py} --voc12_root {data:root} --train_list {ids:train_aug}
          --num_workers {workers} --cam_weights_name classifier --cam_out_dir cams
          --train_cam_pass=no --eval_cam_pass=no --cam_to_ir_label_pass=no --train_irn_pass=no
          --make_ins_seg_pass=no --eval_ins_seg_pass=no --make_sem_seg_pass=no --eval_sem_seg_pass=no
        links: {<<: *links, classifier.pth: "{input:classifier}"}
        outputs:
          cams: {kind: cams, path: cams}
      - name: score-cams
        score: {of: cams, split: train, thresholds: [0.05, 0.4, 0.01]}

baselines:
  irn-cam:
    title: IRN's ResNet-50 classifier
    pipelines:
      - dataset: voc
        backbone: res38
        lists: voc
        disk_gb: 30
        stages: [losses, irn-cam, irn, deeplab-v1-res38]  # all but the second are bundled
        settings:  # IRN's own thresholds; the bundled stage has those for Spatial-BCE's CAMs
          irn.foreground: {value: 0.3, source: upstream, max: 1}
          irn.background: {value: 0.05, source: upstream, max: 1}
          irn.threshold: {value: 0.25, source: upstream, max: 1}

tables:
  irn-cam:
    title: IRN's classifier with ISL and FSL apart and together
    note: There are no published figures.
    rows: [{baseline: irn-cam}]
