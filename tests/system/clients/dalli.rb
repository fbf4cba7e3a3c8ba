# Usage: dalli.rb HOST PORT
require 'dalli'

def expect(actual, expected)
  raise "#{actual.inspect} is not #{expected.inspect}" unless actual == expected
end

server = ARGV.join(':')
cache = Dalli::Client.new(server, socket_timeout: 60, compress: false)
large = Random.bytes(1_000_000)

cache.set('hash', { a: [1, 2] }, 100)
expect cache.get('hash'), { a: [1, 2] }
expect cache.fetch('computed') { 42 }, 42
expect cache.fetch('computed') { 43 }, 42
cache.multi { %w[a b].each { |key| cache.set(key, '1', 0, raw: true) } }
cache.set('large', large)
expect cache.get_multi('a', 'missing', 'large'), { 'a' => '1', 'large' => large }
expect cache.add('a', '2'), false
cache.replace('a', '2', 0, raw: true)
cache.append('a', '3')
cache.prepend('a', '1')
expect [cache.incr('a', 7), cache.decr('a', 30), cache.incr('new', 1, 100, 5)], [130, 100, 5]

cache.cas('computed') { |value| value + 1 }
expect cache.gat('computed', 100), 43
expect cache.cas('computed') { cache.set('computed', 0) }, false
expect [cache.touch('a', 100), cache.delete('a'), cache.get('a')], [true, true, nil]
expect cache.version, { server => '1.6.18' }
expect cache.stats[server]['cas_hits'], '1'
cache.flush
expect cache.get('large'), nil
puts 'done'
