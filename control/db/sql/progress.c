/* The table weir_progress: its format, the fence, and the transactions that hold its rows. */
#include "db/sql/private.h"

#include <inttypes.h>

#define OF_LANE " WHERE " SQL_OURS " AND lane = ?3"

/* What some rows of progress show. */
struct lanes {
    uint32_t present; /* a bit for each */
    uint64_t epoch_min;
    uint64_t epoch_max;
    int64_t format;
};

struct progress_reader {
    db_progress_visitor *visit;
    void *context;
};

static int check_format(struct sql_db *sql, int64_t format)
{
    if (format == DB_FORMAT_VERSION)
        return 0;
    return error_set(sql->error, -DB_UNKNOWN_FORMAT,
                     "table weir_progress has format %" PRId64
                     ", but this release knows only %d; use the release that wrote it",
                     format, DB_FORMAT_VERSION);
}

static int check_all_formats(struct sql_db *sql)
{
    int64_t format = DB_FORMAT_VERSION;
    struct sql_call call = {.text = "SELECT format FROM weir_progress WHERE format <> ?1",
                            SQL_VALUES(sql_integer(DB_FORMAT_VERSION))};
    int status = sql_select_integer(sql, call, &format);

    return status == 0 ? check_format(sql, format) : status;
}

int sql_find_own_tables(struct sql_db *sql)
{
    if (sql->has_own_tables)
        return 1;

    int status = sql_find_table(sql, "weir_progress", NULL);

    if (status == 0)
        status = check_all_formats(sql);
    if (status == 0)
        status = sql_find_table(sql, "weir_set_aside", NULL);
    sql->has_own_tables = status == 0;
    return status == 0 ? 1 : status == -ENOENT ? 0 : status;
}

static int create_progress(struct sql_db *sql)
{
    const struct sql_types *types = sql->driver->types;
    struct text text = {0};

    text_print(&text,
               "CREATE TABLE IF NOT EXISTS weir_progress (journal %s NOT NULL, "
               "database_name %s NOT NULL, lane INTEGER NOT NULL, format INTEGER NOT NULL, "
               "epoch BIGINT NOT NULL, lsn BIGINT NOT NULL, ahead %s NOT NULL, "
               "PRIMARY KEY (journal, database_name, lane))%s",
               types->name, types->name, types->text, types->table_options);
    return sql_run_text(sql, &text, (struct sql_call){0});
}

int sql_open_own_tables(struct sql_db *sql)
{
    int status = sql_find_own_tables(sql);

    if (status != 0 || sql->request.access == DB_READ)
        return status < 0 ? status : 0;
    /* Of two connections that create a table at once, PostgreSQL fails one. */
    for (int attempt = 0; attempt < 3 && (attempt == 0 || status == -EIO); attempt++) {
        status = create_progress(sql);
        if (status == 0)
            status = sql_create_entries(sql);
    }
    if (status != 0)
        error_prefix(sql->error, "cannot create the tables weir_progress and weir_set_aside");
    sql->has_own_tables = status == 0;
    return status;
}

static void take_lane(void *context, const struct sql_value *cells)
{
    struct lanes *lanes = context;
    uint64_t lane = (uint64_t)sql_cell_integer(cells[0]);
    uint64_t epoch = (uint64_t)sql_cell_integer(cells[1]);

    lanes->present |= lane < DB_LANES_MAX ? UINT32_C(1) << lane : 0;
    lanes->epoch_min = min_u64(lanes->epoch_min, epoch);
    lanes->epoch_max = max_u64(lanes->epoch_max, epoch);
    if (lanes->format == DB_FORMAT_VERSION)
        lanes->format = sql_cell_integer(cells[2]);
}

/* Starts a transaction that holds the rows of these lanes. */
static int lock_lanes(struct sql_db *sql, uint32_t first, uint32_t last, struct lanes *lanes)
{
    struct sql_call call = {SQL_VALUES(SQL_OWNER(sql), sql_integer(first), sql_integer(last)),
                            .visit = take_lane, .context = lanes};
    struct text text = {0};
    int status = sql_start(sql, STEP_BEGIN);

    *lanes = (struct lanes){.epoch_min = UINT64_MAX, .format = DB_FORMAT_VERSION};
    if (status != 0)
        return status;
    /* A scan of a range would also wait for the row that follows it. */
    text_add(&text, "SELECT lane, epoch, format FROM weir_progress WHERE " SQL_OURS);
    text_add(&text, first == last ? " AND lane = ?3" : " AND lane >= ?3 AND lane <= ?4");
    text_add(&text, sql->driver->lock_clause);
    status = sql_run_text(sql, &text, call);
    return status == 0 ? check_format(sql, lanes->format) : status;
}

static int fail_deposed(struct sql_db *sql)
{
    return error_set(sql->error, -DB_DEPOSED, "another drainer has taken the journal over");
}

static int add_lane(struct sql_db *sql, uint32_t lane)
{
    struct sql_call call = {
        .text = "INSERT INTO weir_progress (journal, database_name, lane, format, epoch, lsn, "
                "ahead) VALUES (?1, ?2, ?3, ?4, 0, 0, '')",
        SQL_VALUES(SQL_OWNER(sql), sql_integer(lane), sql_integer(DB_FORMAT_VERSION)),
        .blame = BLAME_ROW,
    };
    int status = sql->driver->run(sql, &call);

    /* Another fence has just added it. */
    return status == DB_REFUSED ? DB_BUSY : status;
}

static int store_epoch(struct sql_db *sql, uint64_t epoch)
{
    struct sql_call call = {.text = "UPDATE weir_progress SET epoch = ?3 WHERE " SQL_OURS,
                            SQL_VALUES(SQL_OWNER(sql), sql_integer(epoch))};

    return sql->driver->run(sql, &call);
}

static int fence_lanes(struct sql_db *sql, uint64_t *epoch)
{
    struct lanes lanes;
    int status = lock_lanes(sql, 0, DB_LANES_MAX - 1, &lanes);

    if (status != 0)
        return status;
    if (*epoch == 0)
        *epoch = lanes.epoch_max + 1;
    if (lanes.epoch_max > *epoch)
        return fail_deposed(sql);
    for (uint32_t lane = 0; status == 0 && lane < DB_LANES_MAX; lane++) {
        if ((lanes.present & UINT32_C(1) << lane) == 0) {
            status = add_lane(sql, lane);
            lanes.epoch_min = 0;
        }
    }
    if (status != 0 || (sql->db.is_embedded && lanes.epoch_min == *epoch))
        return status;
    /*
     * InnoDB shows a commit before it is on disk. A real change makes this commit flush the log, so
     * that the progress which is read next cannot be lost.
     */
    status = store_epoch(sql, 0);
    return status == 0 ? store_epoch(sql, *epoch) : status;
}

int sql_fence(struct db *db, uint64_t *epoch, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    uint64_t stored = *epoch;
    int status = sql_finish(sql, fence_lanes(sql, &stored));

    if (status == 0)
        *epoch = stored;
    if (status == DB_BUSY && sql->driver->evict != NULL) {
        struct error busy = *error;

        if (sql->driver->run(sql, &(struct sql_call){.text = sql->driver->evict}) == DB_AWAY)
            return DB_AWAY;
        *error = busy;
    }
    return status;
}

int sql_begin(struct db *db, uint32_t lane, uint64_t epoch, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    struct lanes lanes;
    int status = lock_lanes(sql, lane, lane, &lanes);

    sql->lane = lane;
    if (status == 0 && lanes.present == 0)
        return error_set(error, ESTALE, "a row of table weir_progress has been deleted");
    return status == 0 && lanes.epoch_max != epoch ? fail_deposed(sql) : status;
}

static int store_progress(struct sql_db *sql, const struct db_progress *progress)
{
    struct sql_call call = {
        .text = "UPDATE weir_progress SET lsn = ?4, ahead = ?5" OF_LANE,
        SQL_VALUES(SQL_OWNER(sql), sql_integer(sql->lane), sql_integer(progress->lsn),
                   sql_bytes(SQL_TEXT, progress->ahead)),
        .may_wait = true,
    };

    return sql->driver->run(sql, &call);
}

int sql_commit(struct db *db, const struct db_progress *progress, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);

    return sql_finish(sql, progress != NULL ? store_progress(sql, progress) : 0);
}

static void take_progress(void *context, const struct sql_value *cells)
{
    const struct progress_reader *reader = context;
    struct db_progress progress = {(uint64_t)sql_cell_integer(cells[0]), cells[1].bytes};

    reader->visit(reader->context, &progress);
}

int sql_read_progress(struct db *db, db_progress_visitor *visit, void *context, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    struct sql_call call = {
        .text = "SELECT lsn, ahead FROM weir_progress WHERE " SQL_OURS " ORDER BY lane",
        SQL_VALUES(SQL_OWNER(sql)),
        .visit = take_progress,
        .context = &(struct progress_reader){visit, context},
    };
    int status = sql_find_own_tables(sql);

    return status == 1 ? sql->driver->run(sql, &call) : status;
}
