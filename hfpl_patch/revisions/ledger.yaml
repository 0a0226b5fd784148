# Written by `python -m hfpl_patch.revisions`; docs/contributing.md says when to run it.
version: 1
corrections: []
injected:
  hfpl/__init__.py: a8520ad6b8859605af95ed507c7242910bf9caae
  hfpl/compat/__init__.py: 0f09e217f1f7d7c50cbd59af66b8de98272c4263
  hfpl/compat/autocast.py: 8bde1ff333898e2b8abcd6ac9e4b9cee9581691f
  hfpl/compat/importing.py: b080cccfced4ad4d7fe849e99d94a921ddab9124
  hfpl/compat/launcher.py: 630e3fc31f673a5b0fbee2504d4c1a36654adc79
  hfpl/compat/module_classes.py: f63058deda36bf5a233b6f19f30a180488470a7e
  hfpl/compat/mxnet_params.py: 09daaa4717af0b2f25170db49de135ca6391db86
  hfpl/compat/no_gpu.py: 01a5f3b39acf3942a027c24ba3aaf41369551253
  hfpl/compat/old_mmcv.py: 3fa6601cc8f50cd374d910ee90533a99f0b3e7a6
  hfpl/compat/recompute.py: 8f25d14e03723b1e6bee40fb959b84a7eb4544e9
  hfpl/compat/removed_names.py: d455ccd29fa5ba63388007e87a43b30031ba87a8
  hfpl/compat/seeding.py: ef73ac40620f48054a8fed72c4cdaca0be8b2a87
  hfpl/compat/site/sitecustomize.py: 3ae99673a7b6c7cc2f962e074b1e3980e7b223ef
  hfpl/compat/stand_ins.py: ba2d6ef031641e8d58c4e3714bc6c8c96a80e361
  hfpl/compat/supervision.py: 299048f3c45e4ccc031dfdbd38b8ee4096553c6e
  hfpl/compat/threads.py: 968b64fdbcd37a7bc6c8876feb4f8df9510771e1
  hfpl/compat/torch_defaults.py: c73004e03c0cec5c3ecbf41891c3a4217ba45c2b
  hfpl/compat/torch_files.py: 2c6d8fdde392a683759942f5b08a349f3aebb59c
  hfpl/compat/watch.py: b41b1be407aaf24ee7b7b54f05cb252d65f9adac
  hfpl/hooks/__init__.py: 7899cbb146390c38b0c1fbcf01fe4077dcfa0a47
  hfpl/hooks/bilateral.py: 39fc911f0e5631c5e31c1ef8ab9262aec34a15c4
  hfpl/hooks/checkpoints.py: 8a795a1e7c1fefe929f529bc19b7b2294afb11f1
  hfpl/hooks/crf_pool.py: d8cbaa58506139b8a1ae748019c4fae3d7bec429
  hfpl/hooks/generators.py: e8b57fbc2ab63277397d48ed7f563f6dafa54373
  hfpl/hooks/own_data.py: e8d3bade314b45f921f4e6faef98dcd09624e14a
  hfpl/hooks/present.py: 19bc79da17f8a3ca194f9a5375d1b17a08c4ec8c
  hfpl/hooks/ranks.py: 911ee28709c8e72e9cfc9ba250aab1e5f56d6670
  hfpl/hooks/resumable_loader.py: a6d9326aab5c6353af9bb86deb3eae98aeb2fc14
  hfpl/hooks/resumable_runner.py: 72a1a9b61f972d84c6a3a157ffb961f03ae7242d
  hfpl/hooks/resuming.py: e92ee8c08fd7522c717b1bb2fcf508aa73a707b0
  hfpl/hooks/settings.py: f5ee1b4778f58f3d7bba19b3217a0e638c10c96f
  hfpl/hooks/slots.py: 697e76b708c92ad96fa0b40e8e3b9955075ec80e
  hfpl/hooks/tap.py: 38a6f4433101941b8a304b4b46ce8bc19574ca84
  hfpl/hooks/training.py: 7216a6a06b533ea5a88df9d2ef45a9020e49da1d
  hfpl/hooks/walk.py: d27ac1ae6d71aed089dedb96154d00d9ea5343df
  hfpl/losses/__init__.py: 20b53f1c9f1f9eba26579cc02e7f732a576ec4eb
  hfpl/losses/_inputs.py: 8e4fd4088803fc79f29eb14b59cd2197c0b4e0f9
  hfpl/losses/_pairs.py: 70e3809593386c04026f9ec36e25d89e99f153bf
  hfpl/losses/add_on.py: 39571f6d6069f2642ab4e7c2c1c867e923aa4977
  hfpl/losses/fsl.py: f6be2aba16f3da9a7ab8dac625f4144521e7a534
  hfpl/losses/isl.py: 04574b961b54367c775b6ba718cd3f15882daf30
tools:
  adapters/__init__.py: ca81069343dd978d0a8b35d2675bddac0d29ffd9
  adapters/architectures.py: 6e0f886d2864c20f6268307339b748301abadb60
  adapters/checkpoint.py: 68ad9d3b1b2a45d4b35cc6801249f2caa8249200
  adapters/class_shares.py: ad746ca529428e7c18fd9bcd965d4697c544afaf
  adapters/crf_scores.py: 5141964b49ba2e99cafc83b1792870c90d21af2c
  adapters/irn_cams.py: 30b446c9e30faaa9564a58c9ad59c20ad80c84e3
  adapters/networks.py: f04169f71b81769d1d818e0be540191d61c92053
  adapters/onnx_file.py: 20fad422c98aac6d7ff73eb1c12d173953d8c0e5
  adapters/tensor_names.py: 44c7e50a09ae8f55942931648b1a7a573fca7c5c
  adapters/torch_files.py: 5ceb5cb1af50e628080416b1080d9c108a7327c8
  adapters/weights.py: eac1f413face67352d0dd606c939598708c1b98c
  readers/__init__.py: 8d71fd04e9a5a28a3950fbc01a713dc7521b6464
  readers/arrays.py: 39d96c27b08b856a222f7fb268cdcab3b976c9e2
  readers/cams.py: e7d76d78792943b9dd321877c4cfa02ea8847765
  readers/folders.py: bd8358f7a5b9968ae968543d445e3074bbe89abb
  readers/lists.py: 76010575bdd269c58ccce463e8422947c5efa03c
  readers/masks.py: ae1aba13fa05b54915dec011c24aacab21d3a5f1
  readers/pairing.py: 11fb5c646d156734171e5c93cfa25c3889f52291
  readers/palette.py: 8b984b22f1778c381d37538bb249bcb13714e507
  readers/photos.py: 075d383d07d923764fbf9ee3490d806935c0ff46
  readers/pickles.py: 4914cbcf515669bf3d98a3174f2b394f3efebfa2
  readers/pixels.py: 0f7a75badc2d7b3bfaf278c731b6f8e5646f24eb
  readers/plain_png.py: 9a21b8bfec8374afb077d048f88b8f7f83ea6c35
  readers/runs.py: fe1945f14c0649d8a5aff7cdce55e016dbbdd0ed
  readers/sheets.py: ce04907f5380e43457c50ac376ad3f6350c78f5c
  readers/step_files.py: f74db956912b6bdcb4420100d34cfba9dc2baf25
  readers/yaml_files/__init__.py: ad7032067ca857e32c0df75addaf3c45ae5c585f
  readers/yaml_files/documents.py: ab9c47c7f3d59f6838f8090f8da39a6ea4d3c46c
  readers/yaml_files/tree.py: f5e6ac17f4721f1c2a428fdf7277c2b3c638b199
  readers/yaml_files/typed.py: 85fb262e2a61edc81e0eec73dce2be5361a7bb64
  scoring/__init__.py: 23fa2286d5df20c9be4c2dfcb1a28dbc08249634
  scoring/evaluate.py: 39b2e863162cc646357402447de7b5817d188428
  scoring/metrics.py: e409d7e41a1b517c9668f75b9889a95bea9edb34
  scoring/scores.py: 0835c684f28eefe5f258d1dbcc662e89ea7f592f
patched:
  seam:
    commit: 3212261b9d008581576b8b5429e32413d892c10b
    files:
      train_SEAM.py: 9617df48ec44408b9e7e848cb277da7b8d1c14a9
      infer_SEAM.py: f3a6a3feed3ba3551216271f7b5f694abd62f8de
      infer_aff.py: 01019461a720f08cf488f07d5798ec4af5fd26c4
      network/resnet38_SEAM.py: 82dca912e2b2178f39a5640d53d12faccd15b103
      voc12/data.py: b97f641d4253cde7139965a5d35ac74aee972d35
      train_aff.py: b46bcc2ec35adc22f75a1ed98c0d6c6eab0fe013
  semantic-segmentation-codebase:
    commit: a40f6c6b08710ee1799832c97331cf967e1c5cdb
    files:
      experiment/seamv1-pseudovoc/config.py: 5694df245d4481ff124c7076614815209a1e6880
      experiment/seamv1-pseudovoc/train.py: bcfe921e58859aa34bb12da81928bbc8befec170
      lib/net/backbone/resnet38d.py: 5c606920e8bc39878bcc67dea4b5c7e655c8d46d
      lib/datasets/VOCDataset.py: 2615940c2ac7f65745e023817f13b0418db6d8c5
      experiment/seamv1-pseudovoc/test.py: 0e7df3c9844c2419ed931893beaaeb5a3307c5ba
  sipe:
    commit: e0c6a3bc578a6bade2cf85fe34a1793dce71170d
    files:
      train_resnet50_SIPE.py: 9bd2e68a1770ed58588ae7f6e2c1927dde4f9b52
      make_cam.py: 6fb695b6d5b9da46fbc33ce9dedd49af897239bc
      make_seg_labels.py: ca92a7ad9ebfbce68d3fbe61373c502952631fb5
      cam2ir.py: 7530a3e84199997be7a48e4ceafa5d309611754c
      tool/indexing.py: de9a0a44cd9550a8179102dddb40e035e3481d5b
      train_irn.py: 5dcc96204eca7e6d7bc7630b3ee3b758cbd16538
      data/data_voc.py: 8db56f2c0ac40549e734ed7810dfcea121a753d7
      network/resnet50_SIPE.py: 99dccd2bc66ba5911ec2f0de68137fbcadaad885
      tool/imutils.py: ce2fd1d3a95b362929a2b61eefd9c28eab6ff113
  deeplab-pytorch:
    commit: 4219467fa5de07985f834f1bd8c04c186dc8f6d8
    files:
      main.py: 603f818b567005d1f0666de59459878b6e3910ac
  pmm:
    commit: 134ad33fb42be51f10e9708336bb9bfeefd671e0
    files:
      pipeline/train_cam.py: 0a0108ff5f77afc1b2a0794d8dbc555ead8e68e8
      run.py: 945b2021962932ef715a9d63380161b2f92b39e8
      pipeline/refine_cam.py: cbb09529491f43ace01dcbffb132be559f7ec36f
      pipeline/infer_multi_crop.py: 3b590da0c2ccadd2c32e1ad711f2f40a236260ed
      pipeline/infer_multi_scale.py: 81916af9c4453298e6185950f9dbda227133cee0
      network/scalenet_SEAM.py: 0432feb946fae11080e2fb618267e684a0be1a80
  wsss-mmseg:
    commit: 2cbb54e6bafffb02c65327effe267cfac0ac5a92
    files:
      tools/test.py: c6c8d141dfb17b8859ad0f0c9b2a0470895cae5c
      tools/train.py: 00c8205ffe1420ccd55b8348a0b394110c6ac196
      mmseg/__init__.py: 222bb7585cab7803c7f759b3caa7aab574e50ccd
      mmseg/apis/test.py: 3e356421c966e79149e4ad1f7f1f1e7d14bc6665
      mmseg/models/segmentors/encoder_decoder.py: c435432b1d9b75ebfa301a2c9bda2ee79c8e4dda
      mmseg/apis/train.py: db958f9908f08146665f38645d989717c2159857
  mctformer:
    commit: 96065977f38ec07cff3dea7295555d5141502c2d
    files:
      engine.py: 38d035ceee09048fea31e7ac81637eb72ebb274f
      main.py: 1f6a08e2c5402e77339b9dd769573e3e19f173d1
      seg/infer_seg.py: f3517eb514650f03fe5b0057e4b8e50e279d004a
      seg/train_seg.py: b8b6e06b43a1ca6e643ee467fd119a6aae86d65d
      psa/train_aff.py: 601ee27474776d1380294862f9799595d02e5dd6
      psa/infer_aff.py: 069458ec5b0c42d546dee9d7fa71b29dd288ef80
  spatial-bce:
    commit: e3e8e55931710ab6eb3d483bbc25e3a9890aca07
    files:
      train.py: 69f55a0d87c4257b3c3ca351b704fb475612e84e
      loss_functions.py: 603827f2685280c5284f004f11ee5c5a57684777
      create_fg.py: 4d602ba2b292bede6967c6e98057ba5d89df8eb6
      make_cam.py: 0e22213fb2c3b470b1ab136e1c60a88093dc1c99
      make_crf.py: a01af071d594710bfe7949ca084f41f6d4885c92
      models/resnet38.py: 7f87430973fc18f3b67bce23003c1ee9de91c468
  irn:
    commit: a2ece0034d0a5a9635e4e131cd4fa6e2a779d316
    files:
      run_sample.py: 321aeb4f3c1722a6f5810f623855462f70ef3773
      step/cam_to_ir_label.py: d3576e2d97d63ad2451dbd1ff8b91e62e65c9f56
      step/make_sem_seg_labels.py: 0c7fabbadc139ab13e2a35f5203c0621be3f873e
      voc12/dataloader.py: f5585f3688b3683e4f110712035894d4f3068246
      misc/indexing.py: 72a64845977a9d93851957c94b528d20baa46b30
      step/train_irn.py: 7b7f33bd32d558e190c0ee9f0519ccd8595ad878
  toco:
    commit: e13514d9a89a6c0b4131392a465fcf368a562b4e
    files:
      utils/pyutils.py: c8cb96382dfc20b2ca1b2edda9fadd3ff76245cb
      datasets/voc.py: b2e4da6b6a440d453629618ae6d2cd8fdbdad484
      scripts/dist_train_voc_seg_neg.py: c7d6e14b6c1d9a40c68f0fc781bdae7919535ca2
      model/losses.py: 8f713cc8f0ed7ccc7ecb3503af0f38d5e78995c0
      tools/infer_cam.py: cfeec4768e62039f3674bf6b7d9a3f1913ad0191
      tools/infer_seg_voc.py: 2f52ce9221853acaacc9a1f33ba46b5ee05d849a
  mctformer-plus:
    commit: 0acc27ada87a5582053efb14648442d8644168aa
    files:
      main.py: 23058333077147020034e59450298b30942fac4b
      models.py: bfb3b79c80aa694ea79976f9dd08275ffa521315
      engine.py: 2b3610d0699568736f3839c5bf77dcee0622d463
  lite:
    commit: 09b4512f7bdc9d31b332bd8a03bfa31985e7575f
    files:
      train.py: d5e78246a7736a9088838b6a7f106c2198cbbe6c
  lite-modes:
    commit: c2fc210d92e56a40d26d97e6bba72bea7309e4ce
    files:
      train_regions.py: a52c33b0e60ef3f101350cfd79e353457961245e
      train_spots.py: 9ded07d424c4a1cf43e62420791a1188a1b6dcbb
