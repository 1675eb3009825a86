-- refused: wanted, but turned down and not in the zone. `refusal` is why the last write or removal
-- of a value was turned down; empty once one is not.
ALTER TABLE dns_ledger
  ADD COLUMN refusal text NOT NULL DEFAULT '',
  DROP CONSTRAINT dns_ledger_state_check,
  ADD CHECK (state IN ('writing', 'written', 'found', 'removing', 'refused'));
