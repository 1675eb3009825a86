#pragma once

// The kinds of job that carry a registration along, each with what its key is.
namespace ans::ra::job {

inline constexpr const char* kOrder = "ra.order";          // an order's id
inline constexpr const char* kRecords = "ra.records";      // a host
inline constexpr const char* kIntegrity = "ra.integrity";  // a host
inline constexpr const char* kSeal = "ra.seal";            // a lane of the outbox
inline constexpr const char* kTimer = "ra.timer";          // a registration's id
// A server certificate that we ordered, by its fingerprint in hex.
inline constexpr const char* kServerCertificate = "ra.server_certificate";
inline constexpr const char* kKeyRecords = "ra.key_records";  // there is only one
inline constexpr const char* kKeyLosses = "ra.key_losses";    // there is only one

}  // namespace ans::ra::job
