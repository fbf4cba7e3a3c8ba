# Usage: cache_memcached_fast.pl HOST PORT
use strict;
use warnings;
use Cache::Memcached::Fast;
use Carp;

sub expect {
    my ($actual, $expected) = @_;
    $actual //= 'undef';
    croak "$actual is not $expected" if $actual ne $expected;
}

my $server = join ':', @ARGV;
my $cache = Cache::Memcached::Fast->new(
    {servers => [{address => $server, noreply => 1}], connect_timeout => 60, io_timeout => 60});
my $large = 'x' x 1_000_000;

expect($cache->set('hash', {a => [1, 2]}, 100), 1);
expect($cache->get('hash')->{a}[1], 2);
$cache->set_multi(['a', 1], ['large', $large]);
my $found = $cache->get_multi('a', 'missing', 'large');
expect(join(' ', sort keys %$found), 'a large');
expect($found->{large}, $large);
expect($cache->add('a', 2), '');
expect($cache->replace('a', 2), 1);
expect($cache->append('a', 3) && $cache->prepend('a', 1), 1);
expect($cache->incr('a', 7), 130);
expect($cache->decr('a', 30), 100);

my $cas = $cache->gets('a')->[0];
expect($cache->cas('a', $cas, 'new'), 1);
expect($cache->cas('a', $cas, 'stale'), '');
expect($cache->gat(100, 'a'), 'new');
expect($cache->touch('a', 100) && $cache->delete('a'), 1);
expect($cache->server_versions->{$server}, '1.6.18');
expect($cache->flush_all->{$server}, 1);
expect(scalar $cache->get('large'), 'undef');
print "done\n";
