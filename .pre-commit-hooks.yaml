# `language: python` would install the whole package, and with it torch.
- id: hfpl-patch-check
  name: the patches apply to their pinned commits
  entry: light/hfpl-patch check --own
  args: [--manifest, baselines.yaml]
  language: script
  files: (\.patch|\.ya?ml)$
  pass_filenames: false
- id: hfpl-patch-refresh
  name: the patches hold all edits in the checkouts
  entry: light/hfpl-patch refresh all --check
  args: [--manifest, baselines.yaml]
  language: script
  always_run: true
  pass_filenames: false
