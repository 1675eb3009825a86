#include "ra/check/unproved.h"

#include <fmt/format.h>

#include <array>

namespace ans::ra::check {
namespace {

// A query about the registration `r`, with a row of text for each fault. $3 is whether there is an
// organization service.
struct Leftover {
  const char* code;
  const char* sql;
};

constexpr std::array<Leftover, 5> kLeftovers{{
    {"COMPROMISED_KEY", R"(
        SELECT DISTINCT 'its ' || c.kind || ' key was revoked as compromised with ' || s.ans_name ||
               '. Revoke that agent for KEY_COMPROMISE again, to end the key everywhere'
        FROM ra_certificates c
        JOIN ra_compromised_keys k ON k.spki_sha256 = sha256(c.spki)
        JOIN ra_registrations s ON s.id = k.registration_id
        WHERE c.registration_id = r.id AND c.role <> 'retired'
          AND k.provider_id IN ('', r.provider_id) AND r.deferred_event IS NULL
          AND r.state NOT IN ('REVOKED', 'EXPIRED', 'FAILED') AND NOT EXISTS (
            SELECT FROM ra_key_losses l
            WHERE l.spki_sha256 = k.spki_sha256 AND l.registration_id = r.id)
          AND NOT k.applied)"},
    {"STALLED", R"(
        SELECT DISTINCT 'a key of its is compromised, and no job sees to that' FROM ra_key_losses
        WHERE registration_id = r.id AND effect IS NULL
          AND NOT EXISTS (SELECT FROM base_jobs WHERE kind = 'ra.key_losses'))"},
    // To become active in a signed zone, the taker would have had to publish records that validate.
    {"UNPROVED_TAKEOVER", R"(
        SELECT 'it was revoked for ' || t.ans_name || ', whose token was not validated with ' ||
               'DNSSEC and which never became active. Its provider can register a higher version'
        FROM ra_history ended, ra_registrations t, ra_history proved, ra_orders o
        WHERE r.cause_code = 'DOMAIN_LOST' AND r.findings ->> 'dnssec' = 'validated'
          AND ended.registration_id = r.id AND ended.event = 'domain_lost'
          AND t.fqdn = r.fqdn AND t.provider_id <> r.provider_id AND t.activated_at IS NULL
          AND proved.registration_id = t.id AND proved.event = 'validated' AND proved.at = ended.at
          AND o.registration_id = t.id AND o.proved_without_dnssec AND NOT EXISTS (
            SELECT FROM ra_registrations WHERE fqdn = r.fqdn AND activated_at > ended.at)
        LIMIT 1)"},
    // A new server certificate needed TLSA records that validate, and a grant is proof enough.
    {"UNPROVED_RENEWAL", R"(
        SELECT 'its identity certificate ' || c.serial || ' comes from a renewal whose token was ' ||
               'not validated with DNSSEC. Have its provider renew it, or revoke it'
        FROM ra_certificates c JOIN ra_orders o ON o.id = c.order_id
        WHERE r.state IN ('ACTIVE', 'DEPRECATED', 'SUSPENDED')
          AND r.findings ->> 'dnssec' = 'validated' AND c.registration_id = r.id
          AND c.kind = 'identity' AND c.role = 'current' AND o.renewal AND o.proved_without_dnssec
          AND NOT EXISTS (SELECT FROM ra_certificates
                          WHERE registration_id = r.id AND order_id = o.id AND kind = 'server')
          AND r.provider_id IS DISTINCT FROM (
            SELECT provider_id FROM ra_grants
            WHERE right('.' || r.fqdn, length(subtree) + 1) = '.' || subtree
            ORDER BY length(subtree) DESC LIMIT 1))"},
    // The operator's decision is stored as "WHO at TIME", and such times sort as text.
    {"STALE_ORGANIZATION", R"sql(
        SELECT 'its newest entry calls the organization validated, though the approval had been ' ||
               'withdrawn. A renewal seals what holds'
        FROM ra_providers p, tlog_entries e, encode(e.leaf, 'escape') AS body
        WHERE r.state IN ('ACTIVE', 'DEPRECATED') AND p.id = r.provider_id
          AND p.organization <> 'approved' AND p.organization_by <> ''
          AND (p.organization = 'waived' OR NOT $3)
          AND coalesce(r.findings ->> 'organization_by', '') = '' AND e.log_id = r.log_id
          AND strpos(body, '"organization_validation":"success"') > 0
          AND substring(body FROM '"event_timestamp":"([^"]+)"') COLLATE "C" >=
              substring(p.organization_by FROM '\S+$'))sql"},
}};

}  // namespace

void CheckUnproved(const Context& context, db::Tx& tx, std::int64_t start, std::int64_t last,
                   Page& page) {
  for (const auto& [code, sql] : kLeftovers) {
    for (const db::Row& row :
         tx.Query(fmt::format("SELECT r.id, r.ans_name || ': ' || found.fault FROM "
                              "ra_registrations r, LATERAL ({}) AS found (fault) "
                              "WHERE r.position > $1 AND r.position <= $2 "
                              "AND $3::boolean IS NOT NULL ORDER BY r.position",
                              sql),
                  {start, last, context.options.organization_service.has_value()})) {
      page.faults.push_back({code, row[0].text(), row[1].text()});
    }
  }
}

}  // namespace ans::ra::check
