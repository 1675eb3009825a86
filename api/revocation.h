#pragma once
#include "base/json/fields.h"
#include "ra/operations/compromise.h"

// What every route that revokes reads and answers about compromised keys.
namespace ans::api {

// Both keys, unless the body's `member` narrows them. It goes only with KEY_COMPROMISE.
Result<ra::KeyKinds> ReadCompromisedKeys(const Fields& body, const ra::Cause& cause,
                                         std::string_view member = "compromised_keys");

// [{kind, spki_sha256}]
Json CompromisedKeysView(const ra::Compromise& compromise);
// [{registration_id, ans_name, effect}]
Json AffectedView(const ra::Compromise& compromise);

}  // namespace ans::api
