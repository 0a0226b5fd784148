# yaml-language-server: $schema=manifest.schema.json
# A variant of $baseline, started with hfpl-patch $version. hfpl-patch's docs/patches.md describes this file.
version: 1

variants:
  $name:
    extends: $baseline
    settings: {}  # new defaults, such as {lambda: 0.4}; `hfpl-patch show $name` lists the settings
    patches:  # by checkout; `hfpl-patch refresh $name` fills these lists
$patches
