#pragma once
#include "monitor/source.h"
#include "ra/context.h"

namespace ans::ra::integrity {

// Our own log and database.
class LocalSource : public monitor::Source {
 public:
  explicit LocalSource(const Context& context) : context_(context) {}
  Result<monitor::SealedHost> Sealed(const dns::Name& host) override;
  Result<monitor::Unsealed> NotSealed(const dns::Name& host) override;
  Result<monitor::Absences> Missing(const dns::Name& host) override;
  Status KeepMissing(const dns::Name& host, const monitor::Absences& absences) override;

 private:
  const Context& context_;
};

}  // namespace ans::ra::integrity
