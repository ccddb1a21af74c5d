"""Any sinter decoder, whether ours, a peer's or a user's: how it is found, called and checked."""
