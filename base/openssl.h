#pragma once
#include <memory>
#include <string>

namespace ans {

template <auto Free>
struct FreeWith {
  void operator()(auto* object) const noexcept { Free(object); }
};

// Owns an object of a C library: `Owned<X509, X509_free>`.
template <typename T, auto Free>
using Owned = std::unique_ptr<T, FreeWith<Free>>;

// The reason for this thread's last OpenSSL failure. Clears the error queue.
std::string TakeOpenSslError();

}  // namespace ans
