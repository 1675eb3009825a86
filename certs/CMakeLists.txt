# The token's signer has to switch on deprecated OpenSSL calls before any header is read.
ans_module(certs USES base APART token_signer LIBRARIES cbor dl sodium)
