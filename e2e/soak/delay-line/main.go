// A long, lossy wire for kernels without netem: each packet that is routed into a TUN device comes back out of it
// later, or is lost. Node cannot open such a device.
package main

import (
	"flag"
	"log"
	"math/rand"
	"syscall"
	"time"
	"unsafe"
)

type packet struct {
	due   time.Time
	bytes []byte
}

func main() {
	device := flag.String("device", "", "a TUN device that exists")
	delay := flag.Duration("delay", 0, "one way")
	loss := flag.Float64("loss", 0, "the share of packets that are lost")
	flag.Parse()

	tun := attach(*device)
	travelling := make(chan packet, 1<<16)
	go func() {
		for one := range travelling {
			time.Sleep(time.Until(one.due))
			_, _ = syscall.Write(tun, one.bytes)
		}
	}()
	for {
		bytes := make([]byte, 2048)
		size, err := syscall.Read(tun, bytes)
		if err != nil && err != syscall.EINTR {
			log.Fatal(err)
		}
		if err == nil && rand.Float64() >= *loss {
			travelling <- packet{time.Now().Add(*delay), bytes[:size]}
		}
	}
}

func attach(device string) int {
	tun, err := syscall.Open("/dev/net/tun", syscall.O_RDWR, 0)
	if err != nil {
		log.Fatal("cannot open /dev/net/tun: ", err)
	}
	request := struct {
		name  [16]byte
		flags uint16
		_     [22]byte
	}{flags: syscall.IFF_TUN | syscall.IFF_NO_PI}
	copy(request.name[:], device)
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(tun), syscall.TUNSETIFF, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		log.Fatal("cannot attach to ", device, ": ", errno)
	}
	return tun
}
