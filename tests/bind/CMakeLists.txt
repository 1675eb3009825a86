# The end-to-end tests of the lifecycle again, on BIND with a secondary, behind a caching Unbound.
add_test(NAME bind COMMAND e2e_test
         --gtest_filter=*InZone.*/0:Registration.*:Renewal.*:Versions.*:Ending.*:*GivingUp.*)
set_tests_properties(bind PROPERTIES TIMEOUT 1200 ENVIRONMENT ANS_TEST_ON_BIND=1)
