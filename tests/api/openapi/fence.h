#pragma once
#include <vector>

namespace ans::test {

// While it lives, this program, and so the registry in it, can reach only the shared testnet's
// ports on 127.0.0.1 and `also`. Generated requests may then name any URL or host.
class Fence {
 public:
  explicit Fence(const std::vector<int>& also);
  Fence(const Fence&) = delete;
  Fence& operator=(const Fence&) = delete;
  ~Fence();

  // How many attempts it has stopped.
  static int Stopped();
};

}  // namespace ans::test
