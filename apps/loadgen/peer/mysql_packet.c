#include "mysql_packet.h"

#include "loadgen/spell.h"

#define HEADER_BYTES 4

enum { COMMAND_QUERY = 0x03, COMMAND_PREPARE = 0x16, COMMAND_EXECUTE = 0x17 };
enum { TYPE_UNSIGNED_INT = 0x8003, TYPE_BLOB = 0x00fc };
enum {
    CAN_COUNT_FOUND_ROWS = 1 << 1,
    CAN_NAME_DATABASE = 1 << 3,
    CAN_PROTOCOL_41 = 1 << 9,
    CAN_TRANSACTIONS = 1 << 13,
    CAN_SECURE_CONNECTION = 1 << 15,
    CAN_PLUGIN_AUTH = 1 << 19,
    CAN_DEPRECATE_EOF = 1 << 24,
    MARIADB_CAN_CACHE_METADATA = 1 << 4,
    CHARACTER_SET_BINARY = 63,
};

static char *put_little_endian(char *out, uint64_t number, size_t length)
{
    for (size_t i = 0; i < length; i++)
        *out++ = (char)(number >> 8 * i);
    return out;
}

static char *end_packet(char *packet, char *end, uint8_t sequence)
{
    size_t length = (size_t)(end - packet) - HEADER_BYTES;

    put_little_endian(packet, length | (size_t)sequence << 24, HEADER_BYTES);
    return end;
}

char *mysql_put_login(char *out)
{
    const uint32_t abilities = CAN_COUNT_FOUND_ROWS | CAN_NAME_DATABASE | CAN_PROTOCOL_41 |
                               CAN_TRANSACTIONS | CAN_SECURE_CONNECTION | CAN_PLUGIN_AUTH |
                               CAN_DEPRECATE_EOF;
    char *end = put_little_endian(out + HEADER_BYTES, abilities, 4);

    end = put_little_endian(end, 16 * MIB, 4);
    end = put_little_endian(end, CHARACTER_SET_BINARY, 1);
    end = (char *)memset(end, 0, 19) + 19;
    end = put_little_endian(end, MARIADB_CAN_CACHE_METADATA, 4);
    /* The user, an empty password, the database and the method. */
    return end_packet(out, put(end, SPAN("loadgen\0\0loadgen\0mysql_native_password\0")), 1);
}

static char *put_text(char *out, uint8_t command, const char *text)
{
    return end_packet(out, stpcpy(put_little_endian(out + HEADER_BYTES, command, 1), text), 0);
}

char *mysql_put_query(char *out, const char *text)
{
    return put_text(out, COMMAND_QUERY, text);
}

char *mysql_put_prepare(char *out, const char *text)
{
    return put_text(out, COMMAND_PREPARE, text);
}

char *mysql_begin_execute(char *packet, uint32_t statement, const char *types)
{
    char *out = put_little_endian(packet + HEADER_BYTES, COMMAND_EXECUTE, 1);

    out = put_little_endian(out, statement, 4);
    /* No cursor, one iteration, no parameter is NULL, and their types follow. */
    out = put(out, SPAN("\0\1\0\0\0\0\1"));
    for (const char *type = types; *type != '\0'; type++)
        out = put_little_endian(out, *type == 'k' ? TYPE_UNSIGNED_INT : TYPE_BLOB, 2);
    return out;
}

char *mysql_put_key(char *out, uint32_t key)
{
    return put_little_endian(out, key, 4);
}

char *mysql_put_length(char *out, size_t length)
{
    return put_little_endian(out, 0xfc | length << 8, 3);
}

char *mysql_end_execute(char *packet, char *end)
{
    return end_packet(packet, end, 0);
}
