#include "certs/pem.h"

#include <fmt/format.h>
#include <openssl/asn1.h>

#include <algorithm>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/native.h"

namespace ans::certs {
namespace {

constexpr std::string_view kBegin = "-----BEGIN ";
constexpr std::string_view kDashes = "-----";

// Empty unless the file is nothing but whole DER sequences.
std::vector<std::string> SplitDer(std::string_view file) {
  std::vector<std::string> objects;
  while (!file.empty()) {
    const unsigned char* content = native::In(file);
    long size = 0;
    int tag = 0;
    int tag_class = 0;
    const int form =
        ASN1_get_object(&content, &size, &tag, &tag_class, static_cast<long>(file.size()));
    if (form != V_ASN1_CONSTRUCTED || tag != V_ASN1_SEQUENCE || tag_class != V_ASN1_UNIVERSAL) {
      ERR_clear_error();
      return {};
    }
    const auto whole = static_cast<std::size_t>(content - native::In(file) + size);
    objects.emplace_back(file.substr(0, whole));
    file.remove_prefix(whole);
  }
  return objects;
}

Result<std::string> DecodeBody(std::string_view label, std::string body) {
  if (body.contains("ENCRYPTED") && body.contains("Proc-Type:")) {
    return Invalid(fmt::format("the {} is encrypted; decrypt it first", label));
  }
  std::erase_if(body, [](char c) { return c == ' ' || c == '\t' || c == '\n' || c == '\r'; });
  auto der = FromBase64(body);
  if (!der || der->empty()) return Invalid(fmt::format("the {} block is not base64", label));
  return der;
}

}  // namespace

Result<std::vector<std::string>> ReadPem(std::string_view file,
                                         std::initializer_list<std::string_view> labels) {
  std::vector<std::string> objects = SplitDer(file);
  if (!objects.empty()) return objects;

  // The text around the blocks may be in any encoding that leaves ASCII alone.
  const std::string text = file.contains(kBegin) ? std::string(file) : ANS_TRY(DecodeText(file));
  const std::string upper = Upper(text);
  std::string other;
  for (std::size_t at = upper.find(kBegin); at != std::string::npos; at = upper.find(kBegin, at)) {
    at += kBegin.size();
    const std::size_t label_end = upper.find(kDashes, at);
    if (label_end == std::string::npos) break;
    const std::string label = upper.substr(at, label_end - at);
    if (std::ranges::find(labels, label) == labels.end()) {
      // A line that lacks its closing dashes runs on into what may be a secret.
      other = label.substr(0, label.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZ 0123456789"));
      continue;
    }
    const std::size_t body = label_end + kDashes.size();
    at = upper.find(fmt::format("-----END {}-----", label), body);
    if (at == std::string::npos) {
      return Invalid(fmt::format("the {} block has no END line: it is cut short", label));
    }
    objects.push_back(ANS_TRY(DecodeBody(label, text.substr(body, at - body))));
  }
  if (!objects.empty()) return objects;
  if (!other.empty()) {
    return Invalid(fmt::format("expected a {}, but found {}", *labels.begin(), Quote(other)));
  }
  return Invalid(fmt::format("expected a {} in PEM or DER, but found {}", *labels.begin(),
                             Trim(text).empty() ? "nothing" : "neither"));
}

Result<std::string> ReadOnePem(std::string_view file,
                               std::initializer_list<std::string_view> labels) {
  std::vector<std::string> objects = ANS_TRY(ReadPem(file, labels));
  if (objects.size() > 1) {
    return Invalid(fmt::format("expected one {}, but found {}", *labels.begin(), objects.size()));
  }
  return std::move(objects.front());
}

std::string WritePem(std::string_view label, std::string_view der) {
  constexpr std::size_t kBytesPerLine = 48;
  std::string pem = fmt::format("-----BEGIN {}-----\n", label);
  for (std::size_t at = 0; at < der.size(); at += kBytesPerLine) {
    pem += Base64(der.substr(at, kBytesPerLine));
    pem += '\n';
  }
  return pem + fmt::format("-----END {}-----\n", label);
}

}  // namespace ans::certs
