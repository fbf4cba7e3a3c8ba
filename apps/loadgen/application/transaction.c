/* Keeps what a transaction wants, changes and writes. */
#include "transaction.h"

#include "loadgen/spell.h"

#include <stdlib.h>

void result_insert(struct result *result, size_t index, const void *rows, size_t count)
{
    size_t row_bytes = result->query->row_bytes;
    size_t needed_bytes = (result->count + count) * row_bytes;

    if (count == 0)
        return;
    if (needed_bytes > result->capacity_bytes) {
        result->capacity_bytes = 2 * needed_bytes;
        result->rows = realloc(result->rows, result->capacity_bytes);
        ASSERT(result->rows != NULL);
    }

    char *place = (char *)result->rows + index * row_bytes;

    memmove(place + count * row_bytes, place, (result->count - index) * row_bytes);
    memcpy(place, rows, count * row_bytes);
    result->count += count;
}

void result_remove(struct result *result, size_t index, size_t count)
{
    size_t row_bytes = result->query->row_bytes;

    if (count == 0)
        return;

    char *place = (char *)result->rows + index * row_bytes;

    result->count -= count;
    memmove(place, place + count * row_bytes, (result->count - index) * row_bytes);
}

/* The run's id is in every key, so that what an earlier run has cached is never read. */
static void spell_key(struct result *result, const struct run *run)
{
    char *end = put_number(stpcpy(result->key, run->options->prefix), run->id);

    end = stpcpy(put(end, SPAN(":")), result->query->name);
    for (size_t i = 0; i < result->ids.count; i++)
        end = put_number(put(end, SPAN(":")), (uint64_t)result->ids.values[i]);
    *end = '\0';
}

struct result *transaction_want(struct transaction *transaction, const struct query *query,
                                struct ids ids)
{
    struct result *result = transaction->results;

    for (; result < transaction->results + transaction->result_count; result++) {
        if (result->query == query && memcmp(&result->ids, &ids, sizeof(ids)) == 0)
            return result;
    }
    ASSERT(transaction->result_count++ < TRANSACTION_RESULTS_MAX);
    result->query = query;
    result->ids = ids;
    result->count = 0;
    result->change = RESULT_UNCHANGED;
    spell_key(result, transaction->run);
    return result;
}

void *transaction_row(struct transaction *transaction, const struct result *result)
{
    if (transaction->status == WEIR_OK && result->count == 0) {
        error_format(&transaction->error, "the database has no row for %s", result->key);
        transaction->status = WEIR_NOT_FOUND;
    }
    return transaction->status == WEIR_OK ? result->rows : NULL;
}

void *transaction_read(struct transaction *transaction, const struct query *query, struct ids ids,
                       enum access access)
{
    struct result *result = transaction_want(transaction, query, ids);

    transaction_fetch(transaction, access);
    return transaction_row(transaction, result);
}

struct result *transaction_change(struct transaction *transaction, struct result *result)
{
    result->change = RESULT_REPLACED;
    result->write = transaction->write_count;
    return result;
}

struct result *transaction_extend(struct transaction *transaction, const struct query *query,
                                  struct ids ids)
{
    struct result *result =
        transaction_change(transaction, transaction_want(transaction, query, ids));

    result->change = RESULT_EXTENDED;
    return result;
}

void transaction_write(struct transaction *transaction, const struct statement *statement,
                       const struct arguments *arguments)
{
    ASSERT(transaction->write_count < TRANSACTION_WRITES_MAX);

    struct write *write = &transaction->writes[transaction->write_count++];

    *write = (struct write){statement, *arguments};
    for (size_t i = 0; i < arguments->count; i++) {
        weir_argument *argument = &write->arguments.values[i];

        if (argument->type != WEIR_TYPE_TEXT)
            continue;
        ASSERT(transaction->text_bytes + argument->length <= sizeof(transaction->text));
        argument->text =
            memcpy(transaction->text + transaction->text_bytes, argument->text, argument->length);
        transaction->text_bytes += argument->length;
    }
}
