const MODULES =
  'virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci failover net_failover virtio_net';

/** Boots a real Linux guest on a test host, with the device that `berth net tap` made. Returns its console's text. */
export async function runInGuest(host, tap, script) {
  const kernel = process.env.TEST_GUEST_KERNEL;
  host.write({
    'guest/init': `#!/bin/busybox sh
      /bin/busybox --install -s /bin
      for module in ${MODULES}; do insmod /$module.ko* 2>/dev/null; done
      ip address add ${tap.address}/${tap.prefix} dev eth0 && ip link set eth0 up && ip route add default via ${tap.gateway}
      ${script}
      poweroff -f`,
  });
  return host.shell(`
    cd ${host.path('guest')} && chmod +x init && mkdir -p bin && cp $(which busybox) bin/
    for module in ${MODULES}; do find ${kernel} -name "$module.ko*" -exec cp {} . ';'; done
    find . | busybox cpio -o -H newc > ../initrd
    timeout 150 qemu-system-x86_64 -nographic -no-reboot -m 256 -kernel ${kernel}/boot/vmlinuz-* -initrd ../initrd \\
      -append 'console=ttyS0 quiet panic=-1' ${tap.qemu_arguments.join(' ')} < /dev/null`);
}
