f"{work}, 10^8 samples", long.seconds, memory, of, most=1.2)
    report.publish("performance.md", "memory", only="Peak memory")


if __name__ == "__main__":
    main()
