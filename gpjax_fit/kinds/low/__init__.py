"""`low=`: a costly simulator, emulated as a multiple of a cheaper one's emulator plus a discrepancy."""
