/* BG's tables. The members start in a ring: each has 100 friends, and 10 invitations. */
#include "application.h"

#define TIE_COLUMNS "  member INT, other INT, PRIMARY KEY (member, other)"

static const struct table tables[] = {
    {"bg_members",
     "  id INT PRIMARY KEY, friend_count INT, pending_count INT, born INT, joined BIGINT,\n"
     "  name VARCHAR(32), email VARCHAR(48), phone CHAR(16), address VARCHAR(96)",
     "SELECT seq, 100, 10, 1950 + seq % 60, @now, MD5(seq), CONCAT(MD5(-seq), '@example.org'), "
     "LPAD(seq, 16, '0'), SHA2(seq, 384) FROM seq_0_to_99999999 WHERE seq < @members"},
    {"bg_friends", TIE_COLUMNS,
     "SELECT seq DIV 100, (seq DIV 100 + @members - 50 + seq % 100 + (seq % 100 >= 50)) % @members "
     "FROM seq_0_to_9999999999 WHERE seq < 100 * @members"},
    {"bg_pending", TIE_COLUMNS,
     "SELECT seq DIV 10, (seq DIV 10 + 51 + seq % 10) % @members "
     "FROM seq_0_to_999999999 WHERE seq < 10 * @members"},
    {0},
};

static const struct condition conditions[] = {
    {"the rule that friend_count is the number of friends",
     "SELECT COUNT(*) FROM bg_members "
     "WHERE friend_count <> (SELECT COUNT(*) FROM bg_friends WHERE member = id)"},
    {"the rule that pending_count is the number of invitations",
     "SELECT COUNT(*) FROM bg_members "
     "WHERE pending_count <> (SELECT COUNT(*) FROM bg_pending WHERE member = id)"},
    {"the rule that friendship is mutual",
     "SELECT COUNT(*) FROM bg_friends a LEFT JOIN bg_friends b "
     "ON b.member = a.other AND b.other = a.member WHERE b.member IS NULL"},
    {"the rule that friends have no invitation between them",
     "SELECT COUNT(*) FROM bg_pending JOIN bg_friends USING (member, other)"},
    {0},
};

static void write_variables(const struct options *options, char *text, size_t size)
{
    snprintf(text, size, "@members = %u", options->members);
}

const struct schema bg_schema = {
    .tables = tables,
    .conditions = conditions,
    .write_variables = write_variables,
    .fits = "SELECT COUNT(*) = @members FROM bg_members",
};
