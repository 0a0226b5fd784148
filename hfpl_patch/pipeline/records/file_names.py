"""The files in a step's folder, besides its record and its outputs."""

LOG = "log.txt"
ATTEMPT = "attempt.json"
ENDED = "ended.json"  # what ATTEMPT is renamed to when the script has succeeded, which works on a full disk too
RESUME = "resume"  # the folder in which a training keeps its state
STATE = "state.pth"  # in RESUME
POSITION = "position.json"  # in RESUME; a training rewrites it after each state that it has saved
SHARDS = "shards"
CURVE = "curve.jsonl"
PROGRESS = "progress.json"
VERIFIED = "verified.txt"  # the files of single photos that have passed their check
HOST_MEMORY = "host-memory.txt"  # in a trial: a process and its bytes, before each batch
AUTOCAST = "autocast.txt"  # the methods that have run in bfloat16

# In `work`, from the script's own process.
REPORT = "hfpl-report.json"
GPU_PEAKS = "hfpl-gpu-peaks.jsonl"
LOSS_LOG = "hfpl-losses.jsonl"
