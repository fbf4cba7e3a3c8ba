/*
 * The value of an ENTRY_PLACEHOLDER: the state of a row's load. The item's CAS is the load's token,
 * so any write to the key voids the load.
 *
 * After a restart, deltas may follow it: pending appends whose base is still in the database.
 */
#pragma once

#include "base/util.h"

struct placeholder {
    uint64_t answered_cas; /* when the last load came back without a row, or 0 */
    uint32_t generation;   /* of the control process that has been asked, or 0 */
    uint8_t outcome;       /* of that last load */
    bool is_loading;
};

/* Its bytes follow. It is not aligned. */
struct delta {
    uint64_t lsn;
    uint32_t length;
    uint32_t kind; /* CHANGE_APPEND or CHANGE_PREPEND */
};
