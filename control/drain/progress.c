/*
 * The progress that a database stores: an LSN below which all is applied, and the records that are
 * applied ahead of it. Each lane stores all that it knows, so the truth is the union of their rows.
 */
#include "base/ahead.h"
#include "base/array.h"
#include "drain/backlog.h"

bool backlog_progress(const struct backlog *backlog, const struct choice *choice, size_t count,
                      struct text *text, struct db_progress *progress)
{
    size_t ahead_left = backlog->count - backlog->first - backlog->unapplied_count + count;
    uint64_t last_lsn = 0;
    size_t length = 0;
    size_t next = 0;

    *progress = (struct db_progress){.lsn = backlog->end_lsn, .ahead = SPAN("")};
    for (size_t place = backlog->first; place < backlog->count; place++) {
        const struct pending *record = &backlog->records[place];
        bool is_chosen = next < count && choice->places[next] == place;
        bool is_applied = is_chosen || record->is_applied;

        next += is_chosen;
        ahead_left -= is_applied;
        if (!is_applied && last_lsn == 0) {
            progress->lsn = last_lsn = record->lsn;
        } else if (is_applied && last_lsn != 0) {
            if (!ARRAY_RESERVE(text->bytes, text->capacity, length + AHEAD_DIGITS_MAX + 1))
                return false;
            length =
                (size_t)(ahead_put(text->bytes + length, record->lsn - last_lsn) - text->bytes);
            last_lsn = record->lsn;
        }
        if (last_lsn != 0 && ahead_left == 0)
            break;
    }
    if (length > 0)
        progress->ahead = (struct span){text->bytes, length - 1};
    return true;
}

struct reading {
    struct stored_progress *stored;
    int status;
    struct error *error;
};

static void add_lane(void *context, const struct db_progress *progress)
{
    struct reading *reading = context;
    struct stored_progress *stored = reading->stored;
    struct span text = progress->ahead;
    uint64_t lsn = progress->lsn;

    stored->lsn = max_u64(stored->lsn, lsn);
    stored->end_lsn = max_u64(stored->end_lsn, lsn);
    while (ahead_next(&text, &lsn)) {
        if (!ARRAY_RESERVE(stored->ahead, stored->ahead_capacity, stored->ahead_count + 1)) {
            reading->status = error_no_memory(reading->error);
            return;
        }
        stored->ahead[stored->ahead_count++] = lsn;
        stored->end_lsn = max_u64(stored->end_lsn, lsn + 1);
    }
    if (text.length > 0)
        reading->status =
            error_set(reading->error, EPROTO, "column \"ahead\" of weir_progress is damaged");
}

int progress_read(struct db *db, struct stored_progress *stored, struct error *error)
{
    struct reading reading = {.stored = stored, .error = error};

    *stored = (struct stored_progress){0};

    int status = db->operations->read_progress(db, add_lane, &reading, error);

    return status != 0 ? status : reading.status;
}
