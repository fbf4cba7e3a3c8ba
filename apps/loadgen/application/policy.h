/* Runs a transaction under its policy, and again after each conflict. */
#pragma once

#include "application.h"

/*
 * Returns WEIR_OK if it has committed, and WEIR_CANCELED if it chose to roll back. After any other
 * status `transaction->error` has the cause. `conflicts` is how many attempts were aborted.
 */
weir_status policy_run(struct transaction *transaction, const struct action *action,
                       unsigned *conflicts);
