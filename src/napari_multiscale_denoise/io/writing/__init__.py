"""Writing images: a writer for each format, and the staging that makes an output appear whole or not at all."""
