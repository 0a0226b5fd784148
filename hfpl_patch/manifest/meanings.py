"""What the usual names of settings mean. `show` prints this for a setting that has no `about` of its own."""

NETWORKS = {
    "cam": "the classifier",
    "multi_crop": "the second classifier",
    "affinity": "AffinityNet",
    "irn": "IRN",
    "final": "the final network",
    "train": "the network",
    "": "the trained head",
}
OF_ANY_NETWORK = {
    "epochs": "Training epochs of {}",
    "iterations": "Training iterations of {}",
    "batch": "Batch size of {}",
    "crop": "Side of the training crops of {}, in pixels",
    "lr": "Learning rate of {}",
    "decay": "Weight decay of {}",
    "optimizer": "Optimiser of {}",
    "scales": "Image scales at which {} is applied",
    "workers": "Data loader workers of {}",
}
MEANINGS = {
    "lambda": "Weight of ISL; the classification loss gets 1 - lambda",
    "samples": "Pixels that ISL samples for each class",
    "mu": "Colour threshold of FSL; a higher value treats smaller differences as edges",
    "sigma": "Spatial reach of FSL, in pixels of the CAM",
    "isl_scale": "Further factor on ISL",
    "fsl_scale": "Factor on FSL",
    "upsample": "Factor by which the CAMs are enlarged for FSL",
    "recipe": "Whether FSL follows the authors' code or the paper's equations",
    "gating": "How FSL normalises the CAMs",
    "posterior": "Whether the losses use a sigmoid for each class, or a softmax over all",
    "precision": "Floating-point type in which the networks run",
    "workers": "Data loader workers, and threads for inference",
    "crf.low_alpha": "Exponent of the background score in the CRF that finds sure foreground",
    "crf.high_alpha": "Exponent of the background score in the CRF that finds sure background",
    "cam.resize_min": "Minimum length to which an image's longer side is resized before the crop",
    "cam.resize_max": "Maximum length to which an image's longer side is resized before the crop",
    "cam.share": "Assumed share of an image that its objects cover",
    "cam.threshold": "Background threshold of the CAMs between the phases",
    "multi_crop.scales": "Image scales from which the second classifier's crops are taken",
    "affinity.threshold": "Background threshold of the CAMs in the random walk",
    "irn.pad": "Side to which images are padded for the random walk, in pixels",
    "irn.dense_walk": "Whether to use upstream's dense random walk instead of the faster sparse one",
    "irn.foreground": "CAM value above which IRN's labels are foreground",
    "irn.background": "CAM value below which IRN's labels are background",
    "irn.threshold": "Background threshold of the pseudo-labels",
    "final.any_length": "Whether the epochs and batch norm's momentum are fitted to the iterations",
    "final.crf_jobs": "Processes that run the CRF of the predictions",
    "final.size": "Bounds of the longer and the shorter side to which images are resized",
    "final.interval": "Iterations between validations of the final network",
    "final.log_interval": "Iterations between lines of the final network's log",
    "final.first_round": "Training iterations of the first segmentation round",
    "train.warm_up_iterations": "Iterations over which the learning rate rises",
    "train.headless_iterations": "Iterations before the segmentation head starts to train",
    "train.ranks": "Processes of the distributed training, each with one GPU",
    "train.local_crop": "Side of the small crops whose class tokens are contrasted, in pixels",
    "train.temperature": "Temperature of the contrast between class tokens",
    "mode": "What the classes look like: objects, small spots, or regions that fill the image",
    "size": "Side at which the backbone sees each image, in pixels",
    "warm_up": "Epochs before ISL and FSL join the training",
    "threshold": "Background threshold of the masks; a lower value makes objects larger",
    "outlines": "Whether outlines are sharpened along edges in colour",
    "colour": "Weight of colour when the CAMs are enlarged",
    "peak": "Weight of a CAM's highest part, against its mean, in the class score",
}


def meaning_of(key: str) -> str:
    """Empty for a name that is not known."""
    network, _, name = key.rpartition(".")
    is_usual = network in NETWORKS and name in OF_ANY_NETWORK
    return MEANINGS.get(key) or (OF_ANY_NETWORK[name].format(NETWORKS[network]) if is_usual else "")
