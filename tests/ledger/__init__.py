"""The ledger trial: senders and a provider each keep a record, and the bridge is killed between them."""
