#pragma once
#include <string>
#include <vector>

// Other people's tools, as judges of what the registry did.
namespace ans::test {

class Registry;

// The values at a name, sorted, by kdig and past any cache. TXT comes without its quotes, hex in
// lower case.
std::vector<std::string> Dig(const std::string& name, const std::string& type);
// "HTTPS", "TLSA", or a TXT record's first label, for each record at any of an agent's names.
std::vector<std::string> RecordsOf(const std::string& host);
// Whether delv validates the records from the testnet's trust anchors.
bool DnssecValidates(const std::string& name, const std::string& type);
// One update by the zones' owner, of lines such as "add NAME. 60 TXT x". The zone is the last two
// labels of the first name.
void UpdateAsOwner(const std::vector<std::string>& updates);

// By openssl: "3 1 1 ..." and "3 0 1 ..." for the first certificate of a chain, sorted.
std::vector<std::string> TlsaOf(const std::string& chain);
// What `openssl verify` says of an identity chain at the registry's time, with the CRL that the
// certificate names: "OK", "certificate revoked" and so on.
std::string VerifyIdentity(Registry& registry, const std::string& chain);
// By `openssl ocsp`, from the address in the certificate: "good", "unknown", or "revoked:
// <reason>".
std::string OcspStatus(Registry& registry, const std::string& chain);
// "Valid" or "Revoked", from Pebble.
std::string AcmeStatus(const std::string& chain);
// A server certificate that a customer bought elsewhere, with its issuer, for the key in PEM.
std::string BuyCertificate(const std::string& key, const std::string& host, int days = 365);

}  // namespace ans::test
