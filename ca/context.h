#pragma once
#include "base/clock.h"
#include "base/db/database.h"
#include "base/db/listener.h"
#include "base/notice.h"
#include "ca/hierarchy.h"
#include "ca/options.h"
#include "certs/custody/key_store.h"

namespace ans::ca {

// What the parts of one Authority share.
struct Context {
  db::Database& database;
  db::Listener& listener;
  certs::KeyStore& keys;
  const Clock& clock;
  NoticeSink notices;
  Options options;
  HierarchyStore hierarchy;

  // Outside a transaction.
  Result<std::shared_ptr<const Hierarchy>> ReadHierarchy() {
    return database.Read([this](db::Tx& tx) { return hierarchy.Read(tx); });
  }

  Result<certs::SignerPtr> SignerOf(db::Tx& tx, const Issuer& issuer) const {
    if (!issuer.key_id) return NotFound("issuer " + issuer.id + " is kept elsewhere");
    return keys.Load(tx, *issuer.key_id);
  }
};

}  // namespace ans::ca
