#include "cmd/ansctl/trust/members.h"

#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "certs/chain.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

// A registry publishes its badge keys in the same set, and those may not sign for its log.
Result<certs::KeySet> ParseLogKeys(const std::string& file) {
  const Json published = ANS_TRY(ParseJson(ANS_TRY(DecodeText(file))));
  const Fields set = ANS_TRY(Fields::Of(published));
  Json keys = Json::array();
  for (const Fields& key : ANS_TRY(set.Objects("keys"))) {
    if (ANS_TRY(key.String("purpose", "log")) == "log") keys.push_back(key.json());
  }
  return certs::ParseKeySet({{"keys", keys}});
}

ca::Registrar ReadFederationMember(Section& section) {
  ca::Registrar member;
  for (const char* key : {"registrar_id", "url", "roots_file", "log_keys_file"})
    section.Require(key);
  section.Read("registrar_id", member.registrar_id);
  section.Read("url", member.url);
  member.roots = section.Take("roots_file", certs::ParseCertificates(section.File("roots_file")))
                     .value_or(member.roots);
  member.log_keys = section.Take("log_keys_file", ParseLogKeys(section.File("log_keys_file")))
                        .value_or(member.log_keys);
  return member;
}

}  // namespace

Result<ca::FederationList> ReadFederationMembers(const std::filesystem::path& file) {
  const Json document = ANS_TRY(ParseToml(ANS_TRY(ReadTextFile(file))));
  ca::FederationList list;
  ANS_TRY(
      Section::ReadAll(document, std::filesystem::absolute(file).parent_path(), [&](Section& root) {
        root.Require("federation");
        root.Require("registrars");
        root.Read("federation", list.federation);
        root.Tables("registrars", [&](Section& table) {
          list.registrars.push_back(ReadFederationMember(table));
        });
      }));
  return list;
}

}  // namespace ans::cmd
