#pragma once
#include "ra/context.h"
#include "ra/monitor/source.h"

namespace ans::ra::monitor {

// Our own log and database.
class LocalSource : public Source {
 public:
  explicit LocalSource(const Context& context) : context_(context) {}
  Result<SealedHost> Sealed(const dns::Name& host) override;
  Result<Unsealed> NotSealed(const dns::Name& host) override;

 private:
  const Context& context_;
};

}  // namespace ans::ra::monitor
