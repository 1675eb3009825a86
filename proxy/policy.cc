#include "proxy/policy.h"

#include <fnmatch.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "base/text/strings.h"

namespace ans::proxy {
namespace {

constexpr std::string_view kNameScheme = "ans://";

bool Glob(const std::string& pattern, const std::string& text) {
  return fnmatch(pattern.c_str(), text.c_str(), 0) == 0;
}

// Version and host are matched apart, or the star of ans://v*.example.com would take in subdomains.
bool MatchesName(std::string_view pattern, const Peer& peer) {
  if (!pattern.starts_with('v'))
    return Glob(std::string(pattern), "v" + peer.version + "." + peer.host);
  const std::vector<std::string> labels = Split(pattern.substr(1), '.');
  auto host = labels.begin();
  while (host != labels.end() && host - labels.begin() < 3 &&
         host->find_first_not_of("0123456789*?") == std::string::npos) {
    ++host;
  }
  return Glob(Join({labels.begin(), host}, "."), peer.version) &&
         (host == labels.end() || Glob(Join({host, labels.end()}, "."), peer.host));
}

// Lower case, without whatever is no letter or digit.
std::string LettersOf(std::string_view header) {
  std::string letters = Lower(header);
  std::erase_if(letters, [](unsigned char c) { return std::isalnum(c) == 0; });
  return letters;
}

}  // namespace

Result<Policy> Checked(Policy policy) {
  for (std::string& pattern : policy.allow) {
    pattern = Lower(Trim(pattern));
    const std::string_view rest =
        std::string_view(pattern).substr(pattern.starts_with(kNameScheme) ? kNameScheme.size() : 0);
    if (rest.empty() ||
        rest.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-*?") != std::string::npos) {
      return Invalid("--allow: " + Quote(pattern) +
                     " is no pattern such as *.example.com or ans://v1.*.bot.example.com");
    }
  }
  for (const std::string& path : policy.public_paths) {
    if (!path.starts_with('/') || path.contains('?') || path.find('*') < path.size() - 1) {
      return Invalid("--public: " + Quote(path) + " is no path such as /health or /docs/*");
    }
  }
  for (std::string& origin : policy.origins) {
    const http::Url url = ANS_TRY(In("--origin", http::Url::Parse(origin)));
    if (url.target.size() > 1) return Invalid("--origin: " + Quote(origin) + " must have no path");
    origin = url.origin();
  }
  return policy;
}

bool Allows(const Policy& policy, const Peer& peer) {
  return policy.allow.empty() || std::ranges::any_of(policy.allow, [&](const std::string& pattern) {
           return pattern.starts_with(kNameScheme)
                      ? MatchesName(std::string_view(pattern).substr(kNameScheme.size()), peer)
                      : Glob(pattern, peer.host);
         });
}

bool IsPublicPath(const Policy& policy, std::string_view target) {
  const std::string_view path = target.substr(0, target.find('?'));
  return std::ranges::any_of(policy.public_paths, [&](std::string_view open) {
    const bool below = open.ends_with('*') || (open.ends_with('/') && open.size() > 1);
    if (!below) return path == open;
    if (open.ends_with('*')) open.remove_suffix(1);
    if (!path.starts_with(open)) return false;
    // However the program reads the rest, that must not lead back out.
    const std::string rest = http::PercentDecode(path.substr(open.size())).value_or("%");
    return !rest.contains("..") && rest.find_first_of("%\\;") == std::string::npos &&
           Printable(rest) == rest;
  });
}

bool IsUsualCardPath(std::string_view path) {
  return path == "/.well-known/agent-card.json" || path == "/.well-known/agent.json" ||
         path == "/agent-card.json";
}

bool ReadsDocument(const Head& request, const std::vector<std::string>& documents) {
  return (IsUsualCardPath(request.path()) || std::ranges::count(documents, request.target) > 0) &&
         (request.method == "GET" || request.method == "HEAD") && !request.has_body() &&
         request.headers.Count("Upgrade") == 0;
}

bool LooksLikeOurs(std::string_view header) {
  const std::string letters = LettersOf(header);
  if (!letters.starts_with("xans")) return false;
  const std::size_t after = Lower(header).find('s') + 1;
  return letters == "xansname" || letters == "xansagentid" || letters == "xansfingerprint" ||
         (after < header.size() && std::isalnum(static_cast<unsigned char>(header[after])) == 0);
}

bool TellsOfTheClient(std::string_view header) {
  const std::string letters = LettersOf(header);
  return letters.starts_with("xforwarded") || letters.starts_with("clientcert") ||
         letters == "forwarded" || letters == "xrealip" || letters == "proxy";
}

}  // namespace ans::proxy
