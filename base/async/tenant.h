#pragma once
#include <string>
#include <string_view>

// Whom a fiber works for. Tenants share threads, semaphores and job workers fairly, and each has
// breakers of its own. A fiber passes its tenant on to the fibers that it starts and to the jobs
// that it enqueues.
namespace ans::async {

// Begins the name of a tenant whose work nobody waits for, so that no other is held back for it.
inline constexpr std::string_view kBackgroundTenant = "background/";

// Empty for the registry's own work and for anonymous callers.
const std::string& Tenant();
void SetTenant(std::string tenant);

// Waits until the tenant may use a thread. A fiber does so whenever it wakes, unless it holds a
// semaphore or was woken by one. So call this after one at which a flood queues.
void AwaitTurn();

// Works for another tenant while it lives. Does not wait.
class TenantScope {
 public:
  explicit TenantScope(std::string tenant) : before_(Tenant()) { SetTenant(std::move(tenant)); }
  TenantScope(const TenantScope&) = delete;
  TenantScope& operator=(const TenantScope&) = delete;
  ~TenantScope() { SetTenant(std::move(before_)); }

 private:
  std::string before_;
};

}  // namespace ans::async
