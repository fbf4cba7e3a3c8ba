# What is installed beside the programs. The configuration goes to share/, so that installing again
# never replaces the operator's own.
install_data('weir.ini', 'alerts.yml', install_dir: get_option('datadir') / 'weir')
install_data('weir.sysusers', rename: 'weir.conf', install_dir: 'lib/sysusers.d')
configure_file(
  input: 'weir.service.in',
  output: 'weir.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)

manual = [find_program('python3'), files('manual.py')]
foreach page, command : {
  'weir.1': [manual, files('weir.1.in'), executables['weir']],
  'weir.ini.5': [manual, files('weir.ini.5.in'), executables['weir']],
  'weir-dataplane.1': [manual, files('weir-dataplane.1.in'), executables['weir']],
  'weir-loadgen.1': [manual, files('weir-loadgen.1.in'), executables['weir-loadgen']],
  'weirctl.1': [executables['weirctl'], 'help', '--format', 'man'],
}
  custom_target(
    output: page,
    command: command,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
  )
endforeach

custom_target(
  output: 'weirctl',
  command: [executables['weirctl'], 'completion'],
  capture: true,
  install: true,
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
