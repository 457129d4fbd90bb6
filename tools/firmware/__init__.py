"""The reference firmware, which `bsctl template firmware` writes into a folder."""
