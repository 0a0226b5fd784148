# Written by `python -m hfpl_patch.revisions`; docs/architecture.md says when to run it.
version: 1
corrections: []
injected:
  hfpl/README.md: 85c70f53d057247e764865647d643ab3181780c5
  hfpl/__init__.py: a8520ad6b8859605af95ed507c7242910bf9caae
  hfpl/compat/__init__.py: 0f09e217f1f7d7c50cbd59af66b8de98272c4263
  hfpl/compat/autocast.py: 8bde1ff333898e2b8abcd6ac9e4b9cee9581691f
  hfpl/compat/debugger.py: 6b44e5166aebbe3257ef8f43512889285bd6fc39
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
  hfpl/compat/watch.py: b162efb2ef0ca099bb25293b59a0edcef738c1f9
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
  hfpl/hooks/training.py: c98dbede0eb5a902f6079fe1b03c04d7dff0327e
  hfpl/hooks/walk.py: d27ac1ae6d71aed089dedb96154d00d9ea5343df
  hfpl/losses/__init__.py: 20b53f1c9f1f9eba26579cc02e7f732a576ec4eb
  hfpl/losses/_inputs.py: 8e4fd4088803fc79f29eb14b59cd2197c0b4e0f9
  hfpl/losses/_pairs.py: 70e3809593386c04026f9ec36e25d89e99f153bf
  hfpl/losses/add_on.py: 473dc60fba58fa022035bd7c709848dd3aed3ed0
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
  adapters/onnx_file.py: 19e8740d80b083ffea1fb17f660dbc5b6870e9c9
  adapters/tensor_names.py: 5e8b80967e944af1855e3994cfabee2643e43292
  adapters/torch_files.py: 5ceb5cb1af50e628080416b1080d9c108a7327c8
  adapters/weights.py: eac1f413face67352d0dd606c939598708c1b98c
  readers/__init__.py: 8d71fd04e9a5a28a3950fbc01a713dc7521b6464
  readers/arrays.py: 39d96c27b08b856a222f7fb268cdcab3b976c9e2
  readers/cams.py: e7d76d78792943b9dd321877c4cfa02ea8847765
  readers/class_files.py: 5e2ec8d95da189245565912d347028fd9c936f12
  readers/folders.py: 51b5295638e61ef8e28dc9b51e918ad275e3095f
  readers/georeference.py: 54a035759cb2347763659180e1957ef389529fac
  readers/lists.py: ece4e1d675490a3f77f1522af5f425e0b693f556
  readers/masks.py: 5e31d058c938e766c8d04a181a43049af525bac4
  readers/pairing.py: 041edfe98f5daaf9826b1852b736de14cee4b2e9
  readers/palette.py: 8b984b22f1778c381d37538bb249bcb13714e507
  readers/photos.py: 02b57ca695cac45c50f1d71cac77d7fe88b1a1b9
  readers/pickles.py: 4914cbcf515669bf3d98a3174f2b394f3efebfa2
  readers/pixels.py: 9340f49e152691e52f20f69e74ba1225529095c1
  readers/plain_png.py: 9a21b8bfec8374afb077d048f88b8f7f83ea6c35
  readers/profiles.py: 38ea8481b2553abf6ba7a5dc9fe6b85c5983c8db
  readers/rasters.py: 87887a6ed0889207d2a3d8d52484ff1433821fad
  readers/runs.py: fe1945f14c0649d8a5aff7cdce55e016dbbdd0ed
  readers/sheets.py: 43341908fb76be5d7fdf07302d3d9946f03ae342
  readers/signs.py: 27643f2445b103cdf98f2e9a86e9b52f7b447dc2
  readers/step_files.py: f74db956912b6bdcb4420100d34cfba9dc2baf25
  readers/yaml_files/__init__.py: ad7032067ca857e32c0df75addaf3c45ae5c585f
  readers/yaml_files/documents.py: ab9c47c7f3d59f6838f8090f8da39a6ea4d3c46c
  readers/yaml_files/tree.py: f5e6ac17f4721f1c2a428fdf7277c2b3c638b199
  readers/yaml_files/typed.py: 85fb262e2a61edc81e0eec73dce2be5361a7bb64
  scoring/__init__.py: 23fa2286d5df20c9be4c2dfcb1a28dbc08249634
  scoring/evaluate.py: a65825016106af9066d6e4cd3deb1d5277fb1201
  scoring/measures.py: a4d1aaca72edf5b4d9c9ec5690292a38a2277ca2
  scoring/metrics.py: e409d7e41a1b517c9668f75b9889a95bea9edb34
  scoring/scores.py: 1b013d746cdededdc955405dda087052971e8177
patched:
  seam:
    commit: 3212261b9d008581576b8b5429e32413d892c10b
    files:
      train_SEAM.py: cb38b8f7c97779320d7d4f8e197183d6af203297
      infer_SEAM.py: d90bc428f796735a1b1facdcf70521e8015606d9
      infer_aff.py: 01019461a720f08cf488f07d5798ec4af5fd26c4
      network/resnet38_SEAM.py: 82dca912e2b2178f39a5640d53d12faccd15b103
      voc12/data.py: b97f641d4253cde7139965a5d35ac74aee972d35
      train_aff.py: 1b597292564681362edb4c78ecd3e55a6a5432d5
  semantic-segmentation-codebase:
    commit: a40f6c6b08710ee1799832c97331cf967e1c5cdb
    files:
      experiment/seamv1-pseudovoc/config.py: 5694df245d4481ff124c7076614815209a1e6880
      experiment/seamv1-pseudovoc/train.py: a6336bb876e9afa90aa55207a89a648e2d190c9b
      lib/net/backbone/resnet38d.py: 5c606920e8bc39878bcc67dea4b5c7e655c8d46d
      lib/datasets/VOCDataset.py: dfc916a0574c5b821aa6b2aaba9e77e776d06aaa
      experiment/seamv1-pseudovoc/test.py: 1028424cc4ad73166fabd894ffde23ffd45b87ea
  sipe:
    commit: e0c6a3bc578a6bade2cf85fe34a1793dce71170d
    files:
      train_resnet50_SIPE.py: e62efa8153e2ad7567059d74c3439325023f0d84
      make_cam.py: 6f373ccf1f0117eb9ded43d65ef1c732748c37a9
      make_seg_labels.py: 7e6926b38e7ce6b8eb7174cfb4933de749b8dc1f
      cam2ir.py: 743b3d3030cf2566e7f592e07d2c01e09086e285
      tool/indexing.py: e254cd7828f5f1442b9f58b37f0a5e69fe030773
      train_irn.py: de09a8c3475d6f91239778700e113d3f6c683b03
      data/data_voc.py: 8db56f2c0ac40549e734ed7810dfcea121a753d7
      network/resnet50_SIPE.py: 99dccd2bc66ba5911ec2f0de68137fbcadaad885
      tool/imutils.py: 6f2ecf976fc1f33dc73991aef04d79ebc022a825
  deeplab-pytorch:
    commit: 4219467fa5de07985f834f1bd8c04c186dc8f6d8
    files:
      main.py: 4fea96542298b17e9eba593f12b2713857022cd2
  pmm:
    commit: 134ad33fb42be51f10e9708336bb9bfeefd671e0
    files:
      pipeline/train_cam.py: d9a71157857f3fcf1edd59a0d56724cbd3ce8963
      run.py: 945b2021962932ef715a9d63380161b2f92b39e8
      pipeline/refine_cam.py: c7bf240173ed8cec6882fd9323329212827ee63a
      pipeline/infer_multi_crop.py: 08f7b92134ee53d4d4efd9e7496dec3d4c48db8e
      pipeline/infer_multi_scale.py: 867a024231127306eeb3badc18fbbc31fc90795e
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
      engine.py: 6a3f2b4962c424d340c0e90c03b46bc4717583a6
      main.py: 39302bf199d08193fa8a7e450dccae4101cc12c7
      seg/infer_seg.py: dbca3ffd420a0bb49e944f90f68e9ae2287edae6
      seg/train_seg.py: ada612eadfccaad4a938dda380c388b1cee34f7c
      psa/train_aff.py: 0391bcc4edefae9e715fb48a35321e11949db73b
      psa/infer_aff.py: 7ae1b65224ee465710b055680690614b74ab9305
  spatial-bce:
    commit: e3e8e55931710ab6eb3d483bbc25e3a9890aca07
    files:
      train.py: f13f8eb8286b8d01e2046b8c747941ce19b5fd3c
      loss_functions.py: 603827f2685280c5284f004f11ee5c5a57684777
      create_fg.py: 4d602ba2b292bede6967c6e98057ba5d89df8eb6
      make_cam.py: 0e22213fb2c3b470b1ab136e1c60a88093dc1c99
      make_crf.py: aa9a8b148c5f81c057ceeccc6d93e49033d3df5a
      models/resnet38.py: d0282f6462caa0246ac8b4d7c5453670b001e35d
  irn:
    commit: a2ece0034d0a5a9635e4e131cd4fa6e2a779d316
    files:
      run_sample.py: 321aeb4f3c1722a6f5810f623855462f70ef3773
      step/cam_to_ir_label.py: 58f06a0074f533db55493b8081f8d326bcebf6d4
      step/make_sem_seg_labels.py: fa56149e84e1c2fe53b8360eca8abd30fcd7d22b
      voc12/dataloader.py: ce100171f35e40040ae0b72a6782f787acfb2209
      misc/indexing.py: 1ff672d56415c938761e799bbda604e2decbf3b7
      step/train_irn.py: c4844ba816576213a15f510f64236e26382cc2e2
  toco:
    commit: e13514d9a89a6c0b4131392a465fcf368a562b4e
    files:
      utils/pyutils.py: c8cb96382dfc20b2ca1b2edda9fadd3ff76245cb
      datasets/voc.py: befafe432af794a6f524b86f83e86275a3084c47
      scripts/dist_train_voc_seg_neg.py: 0273732152155f8958c4f20f876cea7c13aad91d
      model/losses.py: 8f713cc8f0ed7ccc7ecb3503af0f38d5e78995c0
      tools/infer_cam.py: ec82bda96c6901ed849ad653fb5f92836aa1bf53
      tools/infer_seg_voc.py: a0258fe657ed8fb67db84ca05e07597fed3f0e1d
  mctformer-plus:
    commit: 0acc27ada87a5582053efb14648442d8644168aa
    files:
      main.py: 133f9f62e7007521ed07112fadbcba271484d163
      models.py: bfb3b79c80aa694ea79976f9dd08275ffa521315
      engine.py: e63e59c936029903d5ae1aa9c44c8f4aa52e2804
  lite:
    commit: 09b4512f7bdc9d31b332bd8a03bfa31985e7575f
    files:
      backbone.py: 1fd3d56e848c0016af42c621933e5cf2ff262a7e
      dino_correct.py: 1c49257e54ffbbed14e879bae501cf35b3c928bc
      dino_corrections.py: 8932dea4f14d7028bbf9b4d1f47f38e322480fd4
      dino_extract.py: eb13e766fdc09e8a5fdb4ade0bb80df02db4682d
      dino_features.py: 199d38cd77614692bd9203020bf53a93e7553ec0
      dino_label.py: 63abd8f2e8bd169f0931a4a64b32915df76936ff
      dino_masks.py: 5f53fa3ce0e449b4a74835f4d07c074462856ca3
      dino_network.py: 167a46434fbb3b0d14e91df4d437d488a16a4cdc
      dino_outliner.py: aa06fcd65af433b1fce6deb02ad8789aa92cff05
      dino_predict.py: e2d85f73a519d9849a4dc2797a00417911ac644b
      dino_recipes.py: f87cef3b042fe88464dd181a80a63fcfa02e1ea8
      dino_seeds.py: 683b3032ddef179aeaa40d3a9f0810721325d894
      dino_student.py: 7fd1a492c6338f2e7e9bd2e444130949795adda2
      dino_train.py: 1cf5a826ccdfa454e1f1bed20ae712694435e73b
      extract.py: 574a7462e42382521efdd4c67fde32acd660a237
      extract_stages.py: d95bf68f8e69dd1679e7d1a031e8735b5b1a70cf
      features.py: 02eccec2c23fdebdf9e08149364467f65e04306b
      label.py: 3505b185c7843dcda74041cd5dbbcec9ee26edfe
      make_cams.py: 9cefa32dcaa66aef322358133d1592d6119bc58f
      modes.py: d86c5be37e9691d85231a1562062fe6736546f35
      network.py: b5dd794bf541542df30e60c557bc23d9cc9657ae
      objects.py: cfebf2babe9e459b9290d0496c6c33547f0b00e3
      outlines.py: b66b1ca67b7367bfb7bc0132f159876349551c83
      predict.py: 7994427103f3730506c408f9301c19993b55a363
      regions.py: dbc4d93cffaa27b36ba7fee173c6054400e8190f
      segment.py: 65271efaa33cd307fd8fcad01077eccd15e807e9
      segmenter.py: e111dbdbee46bf498b353e7558d6df5e7f9dab0d
      spot_parts.py: 80c0e9ae74a0d9a5204e7b18e63e9c25db6d341f
      spots.py: b306f5bef41d5503540cc23a042f0284e52d8799
      stages.py: 67987674940c25e7e3019981a19a79c55dc6d7b1
      threads.py: b49b08692a69eac44fe38f9227dc403ce680a31e
      train.py: dbfa62f13b777f9a5d9837d9feab751a484817ed
      train_regions.py: f805aeeb263ce00b09fd38f599e5e066ba3cd310
      train_spots.py: 34842b7023cc6a3c926bca5a40641c07217fa9c5
      training.py: f5b5313880ea84ea3b52695206b392c4784cd18e
      vit.py: 991d33e50b9ba82a6babbbf049891a1396a02d74
  lite-modes:
    commit: c2fc210d92e56a40d26d97e6bba72bea7309e4ce
    files:
      backbone.py: 1fd3d56e848c0016af42c621933e5cf2ff262a7e
      dino_correct.py: 1c49257e54ffbbed14e879bae501cf35b3c928bc
      dino_corrections.py: 8932dea4f14d7028bbf9b4d1f47f38e322480fd4
      dino_extract.py: eb13e766fdc09e8a5fdb4ade0bb80df02db4682d
      dino_features.py: 199d38cd77614692bd9203020bf53a93e7553ec0
      dino_label.py: 63abd8f2e8bd169f0931a4a64b32915df76936ff
      dino_masks.py: 5f53fa3ce0e449b4a74835f4d07c074462856ca3
      dino_network.py: 167a46434fbb3b0d14e91df4d437d488a16a4cdc
      dino_outliner.py: aa06fcd65af433b1fce6deb02ad8789aa92cff05
      dino_predict.py: e2d85f73a519d9849a4dc2797a00417911ac644b
      dino_recipes.py: f87cef3b042fe88464dd181a80a63fcfa02e1ea8
      dino_seeds.py: 683b3032ddef179aeaa40d3a9f0810721325d894
      dino_student.py: 7fd1a492c6338f2e7e9bd2e444130949795adda2
      dino_train.py: 1cf5a826ccdfa454e1f1bed20ae712694435e73b
      extract.py: 574a7462e42382521efdd4c67fde32acd660a237
      extract_stages.py: d95bf68f8e69dd1679e7d1a031e8735b5b1a70cf
      features.py: 02eccec2c23fdebdf9e08149364467f65e04306b
      label.py: 3505b185c7843dcda74041cd5dbbcec9ee26edfe
      make_cams.py: 9cefa32dcaa66aef322358133d1592d6119bc58f
      modes.py: d86c5be37e9691d85231a1562062fe6736546f35
      network.py: b5dd794bf541542df30e60c557bc23d9cc9657ae
      objects.py: cfebf2babe9e459b9290d0496c6c33547f0b00e3
      outlines.py: b66b1ca67b7367bfb7bc0132f159876349551c83
      predict.py: 7994427103f3730506c408f9301c19993b55a363
      regions.py: dbc4d93cffaa27b36ba7fee173c6054400e8190f
      segment.py: 65271efaa33cd307fd8fcad01077eccd15e807e9
      segmenter.py: e111dbdbee46bf498b353e7558d6df5e7f9dab0d
      spot_parts.py: 80c0e9ae74a0d9a5204e7b18e63e9c25db6d341f
      spots.py: b306f5bef41d5503540cc23a042f0284e52d8799
      stages.py: 67987674940c25e7e3019981a19a79c55dc6d7b1
      threads.py: b49b08692a69eac44fe38f9227dc403ce680a31e
      train.py: dbfa62f13b777f9a5d9837d9feab751a484817ed
      train_regions.py: f805aeeb263ce00b09fd38f599e5e066ba3cd310
      train_spots.py: 34842b7023cc6a3c926bca5a40641c07217fa9c5
      training.py: f5b5313880ea84ea3b52695206b392c4784cd18e
      vit.py: 991d33e50b9ba82a6babbbf049891a1396a02d74
